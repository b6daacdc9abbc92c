"""Runs the benchmarks, prints the table of ratios, and compares it with a saved run."""

import argparse
import json
import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np

ROOT = Path(__file__).parents[1]


class Row(NamedTuple):
    job: str
    against: str
    ours: float
    baseline: float
    faster: float | None
    within: float | None

    @property
    def cost(self) -> float:
        return self.ours / self.baseline

    @property
    def missed(self) -> bool:
        return self.cost > (self.within or 1 / (self.faster or 1e-300))


def read(path: Path) -> list[Row]:
    entries = json.loads(path.read_text(encoding="utf-8"))["benchmarks"]
    return [
        Row(
            note["job"],
            note["against"],
            note["in_turns"]["ours"] / note["per"],
            note["in_turns"]["baseline"],
            note["faster"],
            note["within"],
        )
        for note in (entry["extra_info"] for entry in entries)
        if "in_turns" in note
    ]


def three_figures(value: float) -> str:
    return f"{float(f'{value:.3g}'):,g}"


def duration(seconds: float) -> str:
    unit, name = next(
        pair for pair in ((1, "s"), (1e-3, "ms"), (1e-6, "us"), (1e-9, "ns")) if seconds >= pair[0]
    )
    return f"{three_figures(seconds / unit)} {name}"


def print_table(rows: list[Row]) -> None:
    lines = [("job", "time", "against", "its time", "ratio", "goal"), ("---",) * 6]
    for row in rows:
        as_cost = row.within is not None or (row.faster is None and row.cost > 1)
        ratio = (
            f"{three_figures(row.cost)}x its time"
            if as_cost
            else f"{three_figures(1 / row.cost)}x faster"
        )
        goal = f"within {row.within:g}x" if row.within else f"{row.faster:g}x" if row.faster else ""
        goal += " MISSED" * row.missed
        lines.append(
            (row.job, duration(row.ours), row.against, duration(row.baseline), ratio, goal)
        )
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print("| " + " | ".join(map(str.ljust, line, widths)) + " |")


def regressions(rows: list[Row], saved: list[Row], allowed: float) -> list[str]:
    """Ratios are compared, not times, so a saved run from a faster or slower day still serves."""
    before = {row.job: row.cost for row in saved}
    return [
        f"REGRESSION: {row.job} costs {row.cost / before[row.job]:.2f}x what it did"
        for row in rows
        if row.job in before and row.cost > before[row.job] * (1 + allowed)
    ]


def environment(path: str | None, smoke: bool) -> dict[str, str]:
    settings = {**os.environ, "OPENBLAS_NUM_THREADS": "1", "TAILCORE_BENCH_SMOKE": str(int(smoke))}
    if path is None:
        return settings
    wider = {"avx512": (), "avx2": ("512", "V4"), "portable": ("AVX", "V3", "V4", "FMA", "F16C")}
    found = np.show_config(mode="dicts")["SIMD Extensions"].get("found", [])
    disabled = [name for name in found if any(part in name for part in wider[path])]
    return {**settings, "TAILCORE_SIMD": path, "NPY_DISABLE_CPU_FEATURES": " ".join(disabled)}


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    parser.add_argument(
        "--path",
        choices=["avx512", "avx2", "portable"],
        help="hold both tailcore and NumPy to this vector path",
    )
    parser.add_argument(
        "--save", type=Path, default=Path(".benchmarks/latest.json"), metavar="JSON"
    )
    parser.add_argument("--compare", type=Path, metavar="JSON", help="fail if slower than this run")
    parser.add_argument("--allow", type=float, default=0.25, help="slowdown taken for noise (0.25)")
    parser.add_argument("--smoke", action="store_true", help="run each once, small and untimed")
    parser.add_argument("-k", default="", metavar="WORDS", help="choose jobs, as pytest's -k does")
    arguments = parser.parse_args()

    saved = read(arguments.compare) if arguments.compare else []
    command = [sys.executable, "-m", "pytest", "-q", "bench/test_speed.py", "-k", arguments.k]
    if arguments.smoke:
        command.append("--benchmark-disable")
    else:
        arguments.save.parent.mkdir(parents=True, exist_ok=True)
        command += [
            f"--benchmark-json={arguments.save.resolve()}",
            "--benchmark-quiet",
            "--benchmark-min-time=0.001",
            "--benchmark-min-rounds=3",
            "--benchmark-max-time=0.3",
        ]
    status = subprocess.call(command, cwd=ROOT, env=environment(arguments.path, arguments.smoke))
    if status or arguments.smoke:
        return status
    rows = read(arguments.save)
    print_table(rows)
    slower = regressions(rows, saved, arguments.allow)
    print("\n".join([*slower, f"saved in {arguments.save}"]))
    return 1 if slower else 0


if __name__ == "__main__":
    sys.exit(main())
