"""Adds a stored calibration for each method that lacks one: python -m tests.store_calibrations

Entries that exist are left alone, since they stand for the files that users hold.
"""

import json
from pathlib import Path

import numpy as np

import tailcore as tc
from tests.support import UNPOOLED

STORED = Path(__file__).parent / "stored"
FILE = STORED / "calibrations_v1.json"
X = 1 - np.log((np.arange(500) + 0.5) / 500)

CASES = {
    **{
        name: {"target": 0.01 if name == "order" else 1e-3, "method": name, "side": "both"}
        for name in UNPOOLED
    },
    "sizes by target": {"target": [1e-3, 0.1], "method": "qt", "tail": "lower"},
    "bulk to far tail": {"target": [0.3, 0.01, 1e-3, 1e-5], "method": "auto"},
    "means and options": {
        "target": [tc.Shortfall(tc.ReturnLevel(100, 2)), tc.ExpectedMax(1000)],
        "method": tc.FixedK(20, xi_range=(-0.25, 0.4), seed=3),
        "side": "lower",
    },
}


def stored_calibrations():
    return json.loads(FILE.read_text(encoding="utf-8"))


def main():
    entries = stored_calibrations() if FILE.exists() else []
    known = {entry["name"] for entry in entries}
    for name, arguments in CASES.items():
        if name not in known:
            cal = tc.calibrate(len(X), confidence_level=0.9, **arguments)
            answer = np.array(cal(X if cal.tail == "upper" else -X)).tolist()
            entries.append(
                {"name": name, "answer": answer, "calibration": json.loads(cal.to_json())}
            )
    FILE.write_text("[\n" + ",\n".join(map(json.dumps, entries)) + "\n]\n", encoding="utf-8")


if __name__ == "__main__":
    main()
