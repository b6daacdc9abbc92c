"""The one table of statuses: why a slice has no answer, or why its answer is in doubt.

setup.py turns this table into the constants that the kernels use, so this module imports nothing
from the package. The codes are part of the C interface and never change. The words serve every
method, so their advice names none that can itself give that status. They are
written for the upper tail: for the lower, "too small" and "too large" change places.
"""

from typing import NamedTuple


class Explanation(NamedTuple):
    """`cause` holds no Python syntax, so the command can show it with advice of its own."""

    cause: str
    advice: str = ""

    def __str__(self) -> str:
        return f"{self.cause}; {self.advice}" if self.advice else self.cause

    def facing(self, sign: float) -> "Explanation":
        """The words for the upper tail (`sign` is 1), or for the lower (-1)."""
        if sign > 0:
            return self
        parts = (part.replace("too large", "too small") for part in self.cause.split("too small"))
        return self._replace(cause="too large".join(parts))


class Status(NamedTuple):
    """A failure has a code from 1 to 15. A doubt has one higher bit, so doubts can be combined."""

    name: str
    code: int
    cause: str
    advice: str = ""
    # The most that chance gives of this doubt on textbook samples, from `python studies/doubts.py`.
    # A batch gets no warning for a share that this explains.
    chance: float = 0.0


FAILURE_MASK = 15
# Marks a slice whose doubt is too strong to be chance. It has no name, and hosts never see it.
BEYOND_CHANCE = 1 << 30

STATUSES = (
    Status(
        "nan",
        1,
        "x holds NaN, so the answer is NaN",
        'pass nan_policy="omit" to leave those values out',
    ),
    Status(
        "too short",
        2,
        "there are too few values for the method",
        "choose a smaller m or k",
    ),
    Status(
        "constant",
        3,
        "the extreme values that the method uses are all equal, so the data are constant or "
        "piled at a cap (a timeout, a saturated gauge)",
        'choose a larger m or k, or method="order" where the sample reaches that far',
    ),
    Status(
        "infinite",
        4,
        "an extreme value is infinite, which no method can fit",
        'remove it, or set it to NaN and pass nan_policy="omit"',
    ),
    Status(
        "not positive",
        5,
        "the method takes logarithms, and the extreme values that it uses are not all positive "
        "(the lower tail is the upper tail of -x)",
        'method="auto", "qt" and "fixed-k" take any sign',
    ),
    Status(
        "tied",
        6,
        "too many of the extreme values are tied, by rounding or a cap, for the method to have "
        "a solution",
        'mark values at a cap with censored=; else fit more values, or use method="order" where'
        " the sample reaches that far",
    ),
    Status(
        "out of reach",
        7,
        "the method does not reach this target at this sample size",
        "choose another target, or another method",
    ),
    Status(
        "overflow",
        8,
        "the values span too wide a range for floating point",
        "rescale the data",
    ),
    Status(
        "no maximum",
        9,
        "the likelihood has no maximum for these values",
        'use GEV(estimator="posterior")',
    ),
    Status(
        "outside support",
        10,
        "a value lies outside the limits that were given for the quantity",
        "correct the value, or widen support=",
    ),
    Status(
        "capped",
        1 << 4,
        "the most extreme values are piled at a cap (a timeout, a saturated gauge), so the "
        "answer describes the capped record and may badly understate what lies beyond the cap",
        "mark the values at the cap with censored=",
    ),
    Status(
        "rounded",
        1 << 5,
        "the extreme values are rounded so coarsely that this method's bounds may miss their level",
        'method="auto" allows for rounding',
    ),
    Status(
        "turned",
        1 << 6,
        "the fitted quadratic turns down before the target, so the answer lies past its turning"
        " point and is not reliable",
        'choose a less extreme target, or method="auto"',
    ),
    Status(
        "unbounded",
        1 << 7,
        "an answer is infinite: these data set no finite limit at this level",
    ),
    Status(
        "too heavy",
        1 << 8,
        "the tail looks heavier than the method allows for, so the answer may be too small",
        "for positive data, work on log(x) and take exp of the quantile",
    ),
    Status(
        "steps",
        1 << 9,
        "the extreme values come in steps or clumps, or turn heavier near the end, as a mixture"
        " does; a tail model cannot foresee the next step, so the answer may be too small",
        "fit each kind of case by itself, or collect enough data to reach the target",
        chance=0.06,
    ),
    Status(
        "limits",
        1 << 10,
        "many extreme values are piled at limits (policy limits, timeouts), so the answer "
        "describes the limited record and understates what lay beyond the limits",
        "mark the values at a limit with censored=",
    ),
    Status(
        "buckets",
        1 << 11,
        "the extreme values take only a few, widely spaced values, like the edges of buckets, "
        "so the answer says little about the quantity within a bucket",
        "pass the counts as tailcore.Histogram(counts, edges)",
    ),
    Status(
        "second population",
        1 << 12,
        "the most extreme values stand apart as a second population (a slow path, a timeout, "
        "another kind of event), and the rest of the sample says nothing of its tail",
        "find what sets them apart, and collect more of them or fit them by themselves",
        chance=0.01,
    ),
    Status(
        "outlier",
        1 << 13,
        "one outlier lies far beyond all the other values, and the answer rests on it, "
        "so it may be far too large",
        "remove it if it is an error; if it is real, the tail is heavier than the others show",
        chance=0.02,
    ),
    Status(
        "missing code",
        1 << 14,
        "an extreme value looks like a missing code, such as 9999 for no value, and was fitted "
        "as a measurement",
        'set it to NaN and pass nan_policy="omit"',
    ),
    Status(
        "trend",
        1 << 15,
        "the series has a trend from its start to its end, so the answer describes the record "
        "as a whole and not the present",
        "model the drift with tailcore.fit_nonstationary, or use only the recent values",
        chance=0.005,
    ),
    Status(
        "negative",
        1 << 16,
        "the answer is negative although no value is, or positive although no value is",
        "if the quantity cannot change sign, say so with support=, such as support=(0, None)",
    ),
    Status(
        "poor fit",
        1 << 17,
        "the distribution is a poor fit to the maxima, so the bounds may miss their level",
        'look at the return-level plot, and compare with method="adaptive"',
        chance=0.01,
    ),
    Status(
        "few episodes",
        1 << 18,
        "the extreme values come from a few bursts or spells, and so from too few episodes to "
        "show what a longer record would hold",
        "collect a record several times as long, or several separate runs",
        chance=0.01,
    ),
    Status(
        "prior conflict",
        1 << 19,
        "the shape of the tail contradicts the prior, so the answer may be far too small if the "
        "tail is heavier than the prior says, and too large if it is lighter",
        "widen the prior, or leave it out",
        chance=0.01,
    ),
    Status(
        "shapes differ",
        1 << 20,
        "the pooled samples differ in shape by more than chance, so one shape for them all puts "
        "some answers too high and others too low",
        'pool only like samples, or use GEV(pooled="partial") or method="pooled"',
    ),
    Status(
        "shared storms",
        1 << 21,
        "the pooled samples rise and fall together, as stations that share storms do, so they "
        "say less than independent ones and the bounds are too narrow",
        'GEV(pooled="partial") allows for this',
    ),
)

STATUS_CODES = {"ok": 0} | {row.name: row.code for row in STATUSES}
FAILURES = {r.name: Explanation(r.cause, r.advice) for r in STATUSES if r.code & FAILURE_MASK}
DOUBTS = {r.name: Explanation(r.cause, r.advice) for r in STATUSES if r.code > FAILURE_MASK}
