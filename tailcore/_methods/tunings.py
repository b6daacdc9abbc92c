"""The tunings of the generalised Pareto engine: the numbers that tell "auto" from "adaptive".

A tuning is data, so a stored calibration carries its own, and keeps its answers when "auto" moves.
csrc/gpd/prior.pxi says what each number does. A new one needs a value in `ADAPTIVE` that changes
nothing, since that is what a tuning stored without it gets.
"""

from tailcore._base import checks
from tailcore._methods.auto_tuning import TUNED
from tailcore._methods.order_tuning import ALLOWANCE
from tailcore._methods.pool_tuning import POOLING

# Pairs of a name and a number, and not a dict, so that a method can be hashed.
Tuning = tuple[tuple[str, float], ...]

# These are released, and never change.
ADAPTIVE = {
    "upper_tilt": 0.3,
    "light_slope": 10.0,
    "heavy_from": 0.55,
    "heavy_slope": 1.5,
    "centre_slope": 1.25,
    "estimate_tilt": 0.05,
    "lower_tilt": 0.45,
    "sharp_slope": 12.0,
    "predictive_tilt": 0.1,
    "support_from": 0.15,
    "support_slope": 400.0,
    "support_fade": 25.0,
    "refit_score": 0.0,
    **dict.fromkeys(ALLOWANCE, 0.0),  # see csrc/runtime/allowance.pxi
    # For a learned prior; see learning.py.
    "pool_spread": 0.06,
    "pool_drift": 0.5,
    "pool_odd": 0.05,
    "pool_heavy_from": 0.25,
    "pool_heavy_slope": 4.0,
    # Switches: 1 is on.
    "within_exact": 0.0,
}
# A fit is narrowed at a normal score that chance gives under once in a hundred samples.
AUTO = ADAPTIVE | TUNED | POOLING | ALLOWANCE | {"refit_score": 2.5, "within_exact": 1.0}

NAMED: dict[str, Tuning] = {"adaptive": tuple(ADAPTIVE.items()), "auto": tuple(AUTO.items())}


def as_tuning(given: object) -> Tuning:
    """From a name, or from the pairs that a stored method holds."""
    if isinstance(given, str) and given in NAMED:
        return NAMED[given]
    if not isinstance(given, tuple):
        raise ValueError(f'tuning={given!r} is not known: pass "adaptive" or "auto"')
    numbers = dict(given)
    if unknown := numbers.keys() - ADAPTIVE.keys():
        raise ValueError(f"tuning has {min(unknown)!r}, which is not known: upgrade tailcore")
    for name, value in numbers.items():
        if not abs(checks.real(name, value)) < 1e6:
            raise ValueError(f"tuning has {name}={value!r}, which is out of range")
    return tuple((name, float(value)) for name, value in (ADAPTIVE | numbers).items())
