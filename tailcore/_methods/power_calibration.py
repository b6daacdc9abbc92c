"""The simulation that calibrates a power method, alone or pooled, and the t that it gives."""

from collections.abc import Iterable
from math import asinh, ceil, cosh, hypot, log, sinh, sqrt
from typing import Any, NamedTuple
from zlib import crc32

import numpy as np
from numpy.typing import NDArray

from tailcore._base import cache
from tailcore._base.question import Constants, Question
from tailcore._base.threads import Threads, block_size
from tailcore._core import papers
from tailcore._core.papers import TailModel
from tailcore._methods.nodes import Node, SizesAt, weighted_nodes

# One sample's pull on the common power, and that power's noise, both fall as 1 / samples. From this
# many on they move the coverage by less than the Monte Carlo error, so no more are simulated.
_LARGEST_POOL = 256
_FEWEST_ROUNDS = 20  # the spread between rounds gives the Monte Carlo error
_MAX_RECORDS = 40_000_000  # 800 MB
_FEWEST_MISSES = 5  # trials beyond a quantile; with fewer it is refused
TRIALS = 250_000  # for a standard error of the coverage of at most 0.1 points
_MISSES_AT_A_NODE = 50  # with fewer, a node's quantile would be noticeably biased
# The longest step between nodes, in logs, by the least m1 that allows it: for the exponential tail,
# and for the quadratic. tests/methods/test_nodes.py measures the error that they leave.
_NODES_PER_DECADE = 6
_LONGEST_STEPS = {False: {0: 0.15, 16: 0.3, 64: 0.6}, True: {0: 0.15, 16: 0.3, 110: 0.6}}


def _require_trials(trials: int, level: float) -> None:
    rarer = min(level, 1 - level)
    if rarer * trials < _FEWEST_MISSES - 1e-6:
        raise ValueError(
            f"trials={trials} is too few for this confidence_level: pass at least "
            f"trials={ceil(_FEWEST_MISSES / rarer)}"
        )


def _quantile(pivots: NDArray[Any], level: float, error: float) -> tuple[float, float]:
    """t, and its Monte Carlo error given that of the share of `pivots` below it. Reorders them."""
    count = len(pivots)
    low, middle, high = (
        min(max(ceil(at * (count + 1)), 1), count) - 1
        for at in (level - 2 * error, level, level + 2 * error)
    )
    # NumPy has vector code for a partition at one rank, and none for several.
    pivots.partition(low)
    pivots[low:].partition(high - low)
    pivots[low:high].sort()
    return float(pivots[middle]), (float(pivots[high]) - float(pivots[low])) / 4


class SingleSimulation(NamedTuple):
    """The calibration for a sample that has its own power. Its sizes are (m1, m2)."""

    curved: bool
    trials: int
    seed: int

    def constants(
        self, sample: Node, rules: Iterable[SizesAt], question: Question, threads: Threads
    ) -> Constants:
        """t and its Monte Carlo error, from the nodes around the sample.

        The nodes draw independently, each a share of the trials equal to its weight. So the cost
        and the error are those of one simulation, and neighbouring lengths reuse the same trials.
        """
        level, p = question.below, question.estimand.p
        _require_trials(self.trials, level)
        nodes = weighted_nodes(
            sample, rules, per_decade=_NODES_PER_DECADE, longest_step=self._longest_step(sample)
        )
        fewest = min(self.trials, _MISSES_AT_A_NODE / min(level, 1 - level))
        mean, errors = 0.0, []
        for node, weight in nodes:
            # t changes less between nodes for a fixed count beyond the target than for a fixed p.
            at_node = p * (sample.n / node.n)
            count = max(min(abs(weight), 1) * self.trials, fewest)
            pivots = self._pivots(node, at_node, count, threads)
            t, error = _quantile(pivots, level, sqrt(level * (1 - level) / len(pivots)))
            centre, scale = self._standard_form(node, at_node)
            # A large t falls like a power of the sizes, so it is interpolated in logs.
            mean += weight * asinh((t - centre) / scale)
            errors.append(weight * error / hypot(scale, t - centre))
        centre, scale = self._standard_form(sample, p)
        return Constants((centre + scale * sinh(mean),), scale * cosh(mean) * hypot(*errors))

    def _longest_step(self, sample: Node) -> float:
        """Keeps the error of interpolation near or below the Monte Carlo error.

        The first falls as the square of the step, and is largest where few values set the power.
        """
        by_m1 = _LONGEST_STEPS[self.curved]
        step = by_m1[max(least for least in by_m1 if least <= sample.sizes[0])]
        return step * sqrt(sqrt(min(1, TRIALS / self.trials)))

    def _standard_form(self, node: Node, p: float) -> tuple[float, float]:
        """A rough centre and scale of t. Taking them out leaves less to interpolate."""
        if self.curved:
            return 0.0, 1.0
        m2 = node.sizes[1]
        reach = log(m2 / (node.n * p))
        return reach, hypot(1, reach) / sqrt(m2)

    def _pivots(self, node: Node, p: float, count: float, threads: Threads) -> NDArray[np.float32]:
        def make_room() -> papers.Trials:
            return papers.Trials(
                TailModel(node.n, node.sizes[1], self.curved),
                m1=node.sizes[0],
                groups=ceil(self.trials / papers.TRIAL_GROUP),
                seed=self.seed,
                first_stream=crc32(f"{node.n:.0f} {node.sizes}".encode()) << 32,
            )

        trials = cache.simulations.get((self, node), make_room)
        groups, done = ceil(count / papers.TRIAL_GROUP), trials.filled
        if done < groups:
            # Threads that fill the same groups at once write the same numbers, so no lock is held.
            block = block_size(papers.TRIAL_GROUP * (200 + 2 * max(node.sizes)))
            threads.run(groups - done, block, lambda i, j: trials.fill(done + i, done + j))
            trials.filled = max(trials.filled, groups)
        return trials.pivots(p, groups)


class Size(NamedTuple):
    """How many `samples` of a pool have n values, and their method sizes."""

    n: int
    m1: int
    m2: int
    samples: int


class PoolSimulation(NamedTuple):
    """The calibration for samples that share a power. Its fields identify it in the cache."""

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
        # A rare size gets extra samples, so that it has its share of the trials. They take no part
        # in setting the power, where they would give that size too much weight.
        riders = ceil(_LARGEST_POOL / len(counts)) - np.bincount(voters, minlength=len(counts))
        return [*voters.tolist(), *np.repeat(every, riders.clip(0)).tolist()], _LARGEST_POOL

    def _run(self, threads: Threads) -> NDArray[np.float32]:
        members, voters = self._members()
        # The sizes share the trials, but each gets at least a quarter of them, which at the default
        # keeps the Monte Carlo error within what PowerTransformed's docstring states.
        each = self.trials / min(4, len(self.sizes))
        rounds = max(_FEWEST_ROUNDS, ceil(each / np.bincount(members).min()))
        if rounds * len(members) > _MAX_RECORDS:
            raise ValueError(
                f"pooling samples of {len(self.sizes)} different sizes with trials={self.trials} "
                f"would simulate {rounds * len(members)} samples, and the most is {_MAX_RECORDS}: "
                "lower trials, or pool fewer sizes at a time"
            )
        kinds = [(TailModel(size.n, size.m2, self.curved), size.m1) for size in self.sizes]
        samples = [kinds[index] for index in members]
        records = np.empty((rounds, len(members), papers.RECORD_FIELDS), dtype=np.float32)
        cost = sum(300 + 8 * max(self.sizes[i].m1, self.sizes[i].m2) for i in members)
        # Each block has its own random stream, so a change to this length changes every seed's t.
        block = max(1, 2_000_000 // cost)
        threads.run(
            rounds,
            block,
            lambda start, stop: papers.simulate(
                samples,
                voters=voters,
                seed=self.seed,
                block=start // block,
                out=records[start:stop],
            ),
        )
        return records

    def constants(self, n: int, question: Question, threads: Threads) -> Constants:
        """t for the samples of size n, and its Monte Carlo error."""
        level = question.below
        _require_trials(self.trials, level)
        records = cache.simulations.get(self, lambda: self._run(threads))
        index = [size.n for size in self.sizes].index(n)
        if len(self.sizes) > 1:
            records = np.compress(np.equal(self._members()[0], index), records, axis=1)
        model = TailModel(n, self.sizes[index].m2, self.curved)
        flat = records.reshape(-1, papers.RECORD_FIELDS)
        pivots = np.empty(len(flat))
        threads.run(
            len(flat),
            block_size(10),
            lambda i, j: papers.pivots(flat[i:j], model, question.estimand.p, pivots[i:j]),
        )
        t = _quantile(pivots.copy(), level, 0.0)[0]
        # The samples of one round share a power, so only whole rounds are independent.
        covered = (pivots <= t).reshape(records.shape[:2]).mean(axis=1)
        spread = max(float(covered.std()), sqrt(level * (1 - level) / records.shape[1]))
        return Constants((t,), _quantile(pivots, level, spread / sqrt(len(covered)))[1])
