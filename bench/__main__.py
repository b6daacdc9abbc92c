"""Runs the benchmarks and prints their ratios. Fails if a goal is missed or two answers differ."""

import argparse
import os
import subprocess
import sys
import time
import traceback
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from bench import report
from bench.report import Row
from bench.timing import in_turns

if TYPE_CHECKING:
    from bench.jobs import Job

ROOT = Path(__file__).parents[1]
# A slow spell of the machine, or an unlucky place in memory, can last through a job's every round.
# So a job fails only if it does so each time that it is set up and timed afresh.
ATTEMPTS = 3
PAGE = ROOT / "docs" / "performance.md"


def parse(words: Sequence[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    add = parser.add_argument
    add("-k", nargs="+", default=[""], metavar="WORD", help="jobs with one in their name or topic")
    add("--goals", action="store_true", help="only the jobs that have a goal")
    add("--smoke", action="store_true", help="run each once, small and untimed")
    add("--path", choices=["avx512", "avx2", "portable"], help="hold tailcore and NumPy to it")
    add("--seconds", type=float, default=2.0, help="to spend on the rounds of one job (2)")
    add("--cpu-time", action="store_true", help="for a busy machine; leaves out two-thread jobs")
    add("--save", type=Path, default=Path(".benchmarks/latest.json"), metavar="JSON")
    add("--compare", type=Path, metavar="JSON", help="fail if slower than this run")
    add("--allow", type=float, default=0.25, help="the slowdown that is taken for noise (0.25)")
    add(
        "--write-docs",
        action="store_true",
        help="time the jobs of docs/performance.md, and rewrite it",
    )
    return parser.parse_args(words)


def settings(path: str | None, smoke: bool) -> dict[str, str]:
    """The environment variables that NumPy, tailcore and the jobs read when they are imported."""
    chosen = {"OPENBLAS_NUM_THREADS": "1", "POLARS_MAX_THREADS": "1"}
    chosen["TAILCORE_BENCH_SMOKE"] = str(int(smoke))
    if path is None:
        return chosen
    wider = {"avx512": (), "avx2": ("512", "V4"), "portable": ("AVX", "V3", "V4", "FMA", "F16C")}
    found = np.show_config(mode="dicts")["SIMD Extensions"].get("found", [])
    disabled = [name for name in found if any(part in name for part in wider[path])]
    return {**chosen, "TAILCORE_SIMD": path, "NPY_DISABLE_CPU_FEATURES": " ".join(disabled)}


def chosen_jobs(arguments: argparse.Namespace) -> list["Job"]:
    from bench.jobs import find_jobs
    from bench.published import PUBLISHED

    if arguments.write_docs:
        jobs = {job.name: job for jobs in find_jobs().values() for job in jobs}
        return [jobs[name] for name in PUBLISHED]
    return [
        job
        for topic, jobs in find_jobs().items()
        for job in jobs
        if any(word.lower() in f"{topic} {job.name}".lower() for word in arguments.k)
        and (job.has_goal or not arguments.goals)
        and not (arguments.cpu_time and "threads" in job.name)
    ]


def measure(job: "Job", arguments: argparse.Namespace) -> Row | None:
    pair = job.checked()
    if arguments.smoke:
        return None
    clock = time.process_time if arguments.cpu_time else time.perf_counter
    rounds = in_turns(pair.ours, pair.baseline, seconds=arguments.seconds, clock=clock)
    each = [(ours / pair.per, theirs) for ours, theirs in rounds]
    return Row(job.name, job.against, each, job.faster, job.within, job.reached)


def run(jobs: Sequence["Job"], arguments: argparse.Namespace) -> int:
    saved = report.load(arguments.compare) if arguments.compare else []
    rows, problems = [], [] if jobs else ["no job matches"]
    for number, job in enumerate(jobs, 1):
        print(f"{number}/{len(jobs)} {job.name}", file=sys.stderr, flush=True)
        try:
            for _ in range(ATTEMPTS):
                row = measure(job, arguments)
                if row is None or not report.complaints([row], saved, arguments.allow):
                    break
        except Exception:  # one broken job must not lose the minutes spent on the others
            traceback.print_exc()
            problems.append(f"FAILED: {job.name}")
        else:
            rows += [] if row is None else [row]
    if rows:
        print(report.table(rows, goals=True))
        report.save(rows, arguments.save)
        print(f"saved in {arguments.save}")
    if rows and arguments.write_docs:
        page = report.with_table(PAGE.read_text(encoding="utf-8"), rows)
        PAGE.write_text(page, encoding="utf-8")
    problems += report.complaints(rows, saved, arguments.allow)
    print("\n".join(problems) or f"{len(jobs)} jobs passed")
    return 1 if problems else 0


def main() -> int:
    arguments = parse(sys.argv[1:])
    if os.environ.get("TAILCORE_BENCH_CHILD") != "1":
        # NumPy has already read its environment in this process, so another does the work.
        changed = {**settings(arguments.path, arguments.smoke), "TAILCORE_BENCH_CHILD": "1"}
        command = [sys.executable, "-m", "bench", *sys.argv[1:]]
        return subprocess.call(command, cwd=ROOT, env={**os.environ, **changed})
    import tailcore as tc

    warnings.simplefilter("ignore", tc.TailWarning)
    return run(chosen_jobs(arguments), arguments)


if __name__ == "__main__":
    sys.exit(main())
