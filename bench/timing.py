"""Times two calls in turns, so that a slow spell of the machine falls on both."""

import gc
from collections.abc import Callable
from math import ceil
from time import perf_counter
from timeit import Timer
from typing import Any

Clock = Callable[[], float]

_SHORTEST_ROUND = 0.005  # seconds: a quicker call is repeated within its round
_FEWEST_ROUNDS, _MOST_ROUNDS = 3, 31


class Elapsed(float):
    """Seconds that a job measured for itself, in another process."""


def timer(call: Callable[[], Any], clock: Clock = perf_counter) -> Callable[[], float]:
    """A function that runs one round and gives the seconds of one call. Warm `call` up first."""
    repeats = 1

    def one_round() -> float:
        nonlocal repeats
        if repeats > 1:
            return Timer(call, gc.enable, timer=clock).timeit(repeats) / repeats
        start = clock()
        result = call()
        seconds = max(clock() - start, 1e-7)
        if isinstance(result, Elapsed):
            return float(result)
        repeats = ceil(_SHORTEST_ROUND / seconds)
        return one_round() if repeats > 1 else seconds

    return one_round


def in_turns(
    ours: Callable[[], Any], baseline: Callable[[], Any], *, seconds: float, clock: Clock
) -> list[tuple[float, float]]:
    """The two times of each round, for about this many seconds in all."""
    first, second = timer(ours, clock), timer(baseline, clock)
    rounds: list[tuple[float, float]] = []
    deadline = clock() + seconds
    while len(rounds) < _FEWEST_ROUNDS or (len(rounds) < _MOST_ROUNDS and clock() < deadline):
        rounds.append((first(), second()))
    return rounds
