"""Adds a stored monitor for each case that lacks one: python -m tests.store_monitors

Files that exist are left alone, since they stand for those that users hold. Beside each is what it
went on to give, over more than a window of further values.
"""

import json
import pickle
from pathlib import Path

import numpy as np

import tailcore as tc

STORED = Path(__file__).parent / "stored"
LEVELS = STORED / "monitor_v1_levels.json"
PAUSE = 3456

CASES = {
    "monitor_v1.bin": (1e-3, {}, ()),
    "monitor_v1_streams.bin": (
        [0.05, tc.ReturnLevel(100, rate=50), tc.Shortfall(0.025)],
        {"window": 1000, "tail": "lower", "support": (-2, None), "follow": "scale"},
        (2,),
    ),
    "monitor_v1.pickle": (
        [0.01, 1e-5],
        {"follow": "none", "window": 2000, "prior": tc.Prior((0, 0.4))},
        (),
    ),
}


def values(shape):
    """A heavy tail on a cycle. NumPy's distributions may change, so it comes from whole numbers."""
    t = np.arange(13_000 * int(np.prod(shape)))
    uniform = ((t * t * 7919 + t * 104_729) % 1_000_003 * 48_271 % 999_983 + 0.5) / 999_983
    return (uniform**-0.3 + np.sin(t / 200) - 1).reshape(-1, *shape)


def load(name):
    data = (STORED / name).read_bytes()
    return pickle.loads(data) if name.endswith(".pickle") else tc.Monitor.from_bytes(data)


def continued(monitor, shape):
    levels, p = monitor.update(values(shape)[PAUSE:], p_values=True)
    return [*levels.ravel()[::997].tolist(), *p.ravel()[::997].tolist()]


if __name__ == "__main__":
    found = json.loads(LEVELS.read_text()) if LEVELS.exists() else {}
    for name, (target, options, shape) in CASES.items():
        if not (STORED / name).exists():
            (monitor := tc.Monitor(target, **options)).update(values(shape)[:PAUSE])
            is_pickle = name.endswith(".pickle")
            (STORED / name).write_bytes(
                pickle.dumps(monitor, 4) if is_pickle else monitor.to_bytes()
            )
            found[name] = continued(monitor, shape)
    LEVELS.write_text(json.dumps(found) + "\n")
