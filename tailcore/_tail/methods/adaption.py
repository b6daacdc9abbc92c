"""Plans and runs the simulation that adapts a power method, alone or pooled, and reads t off it."""

from math import ceil, sqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailcore._base import cache
from tailcore._base.question import Constants, Question
from tailcore._base.threads import Threads, block_size
from tailcore._core import adaption
from tailcore._core.quadratic import TailModel

# One sample's pull on the common power, and that power's noise, both fall as 1 / samples. From this
# many on they move the coverage by less than the Monte Carlo error, so no more are simulated.
_LARGEST_POOL = 256
_MAX_RECORDS = 40_000_000
_FEWEST_MISSES = 5


class Size(NamedTuple):
    """How many `samples` of a pool have n values, and their method sizes."""

    n: int
    m1: int
    m2: int
    samples: int


class PowerAdaption(NamedTuple):
    """All that a simulation depends on."""

    sizes: tuple[Size, ...]
    curved: bool
    trials: int
    seed: int

    def _members(self) -> tuple[list[int], int]:
        """The size of each simulated sample, by index, and how many of them set the power."""
        counts = np.array([size.samples for size in self.sizes])
        every = np.arange(len(counts))
        if counts.sum() <= _LARGEST_POOL:
            return np.repeat(every, counts).tolist(), int(counts.sum())
        places = (np.arange(_LARGEST_POOL) + 0.5) * counts.sum() / _LARGEST_POOL
        voters = np.searchsorted(np.cumsum(counts), places)
        # Rare sizes ride along without a vote, so that each has its share of the trials.
        riders = ceil(_LARGEST_POOL / len(counts)) - np.bincount(voters, minlength=len(counts))
        return [*voters.tolist(), *np.repeat(every, riders.clip(0)).tolist()], _LARGEST_POOL

    def _run(self, threads: Threads) -> NDArray[np.float32]:
        members, voters = self._members()
        # The sizes share the trials, but a quarter of the default still meets the stated error.
        each = self.trials / min(4, len(self.sizes))
        rounds = max(20, ceil(each / np.bincount(members).min()))
        if rounds * len(members) > _MAX_RECORDS:
            raise ValueError(
                f"pooling samples of {len(self.sizes)} different sizes with trials={self.trials} "
                f"would simulate {rounds * len(members)} samples, and the limit is {_MAX_RECORDS}: "
                "lower trials, or pool fewer sizes at a time"
            )
        kinds = [(TailModel(size.n, size.m2, self.curved), size.m1) for size in self.sizes]
        samples = [kinds[index] for index in members]
        records = np.empty((rounds, len(members), adaption.RECORD_FIELDS), dtype=np.float32)
        cost = sum(300 + 8 * max(self.sizes[i].m1, self.sizes[i].m2) for i in members)
        # This sets the random streams, so it is part of what a seed means.
        block = max(1, 2_000_000 // cost)
        threads.run(
            rounds,
            block,
            lambda start, stop: adaption.simulate(
                samples, voters, self.seed, start // block, records[start:stop]
            ),
        )
        return records

    def constants(self, n: int, question: Question, threads: Threads) -> Constants:
        """t for the samples of size n, and its Monte Carlo error."""
        level = question.below
        if min(level, 1 - level) * self.trials < _FEWEST_MISSES - 1e-6:
            raise ValueError(
                f"trials={self.trials} is too few for this confidence_level: pass at least "
                f"trials={ceil(_FEWEST_MISSES / min(level, 1 - level))}"
            )
        records = cache.simulations.get(self, lambda: self._run(threads))
        index = [size.n for size in self.sizes].index(n)
        if len(self.sizes) > 1:
            records = np.compress(np.equal(self._members()[0], index), records, axis=1)
        model = TailModel(n, self.sizes[index].m2, self.curved)
        flat = records.reshape(-1, adaption.RECORD_FIELDS)
        pivots = np.empty(len(flat))
        threads.run(
            len(flat),
            block_size(10),
            lambda i, j: adaption.pivots(flat[i:j], model, question.estimand.p, pivots[i:j]),
        )
        ordered = np.sort(pivots)

        def quantile(at: float) -> float:
            return float(ordered[min(max(ceil(at * (len(ordered) + 1)), 1), len(ordered)) - 1])

        t = quantile(level)
        # Samples of one round share a power, so the rounds are what is independent.
        covered = (pivots <= t).reshape(records.shape[:2]).mean(axis=1)
        error = max(float(covered.std()), sqrt(level * (1 - level) / records.shape[1]))
        error /= sqrt(len(covered))
        return Constants((t,), (quantile(level + 2 * error) - quantile(level - 2 * error)) / 4)
