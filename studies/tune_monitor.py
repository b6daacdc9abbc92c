"""Tunes the monitor's constants, on the tuning half of the series only.

    python studies/tune_monitor.py [--write]

Each constant in turn is doubled or halved for as long as that clearly lowers the score. The score
is the mean log of the loss, with penalties for the worst losses and for rates far from the promise.
"""

import argparse
import json
from collections.abc import Mapping
from pathlib import Path

import monitor_series as data
import numpy as np

import tailcore as tc

START = {
    "centre_memory": 8000.0,
    "spread_memory": 4000.0,
    "unit_memory": 8000.0,
    "softness": 0.1,
    "spread_rate": 0.02,
    "unit_rate": 0.0025,
    "lag_rate": 0.05,
    "near_steering": 0.04,
    "far_steering": 0.16,
    "near_memory": 1000.0,
    "far_memory": 3000.0,
}
CLEAR_GAIN = 0.002  # in the score; less would be fitting these series' own noise
FILE = Path(__file__).parents[1] / "tailcore" / "_streams" / "tuning.py"


def score(tuning: Mapping[str, float], real: list[data.Series], made: list[data.Series]) -> float:
    def levels(x: np.ndarray) -> np.ndarray:
        return tc.Monitor._tuned(data.P, tuning).update(x)

    def penalised(found: np.ndarray, allowed_miss: float) -> float:
        loss, miss = np.log(found[:, 0]), np.abs(np.log(found[:, 1] + 0.02))
        penalties = 2 * np.maximum(loss - 0.1, 0) + np.maximum(miss - allowed_miss, 0)
        return float(np.mean(loss + penalties))

    return penalised(data.scores(real, levels), 0.15) + penalised(data.scores(made, levels), 0.05)


def series() -> tuple[list[data.Series], list[data.Series]]:
    """The real series to tune on, and the independent ones."""
    real = data.real(data.TUNING)
    real += [each for panel in data.TUNING_MEMBERS for each in data.members(panel, tuning=True)]
    return real, [each for seed in (1, 2, 3) for each in data.independent(seed)]


def tuned() -> dict[str, float]:
    (real, made), tuning = series(), dict(START)
    best = score(tuning, real, made)
    for name in START:
        for factor in (2, 0.5):
            while (
                new := score(tuning | {name: tuning[name] * factor}, real, made)
            ) < best - CLEAR_GAIN:
                best, tuning[name] = new, tuning[name] * factor
                print(f"{name} = {tuning[name]:g}: {best:.4f}")
    return tuning


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help=f"write {FILE.name}")
    arguments, text = parser.parse_args(), json.dumps(tuned(), indent=4).replace("\n}", ",\n}")
    print(text)
    if arguments.write:
        FILE.write_text(f"{FILE.read_text().splitlines()[0]}\n\nTUNING = {text}\n")
