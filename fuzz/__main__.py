"""Fuzz each parser with atheris, sharing the time among them.

    python -m fuzz SECONDS [TARGET...]

Inputs that reach new code are kept in build/fuzz/TARGET, so that runs add up. An input that fails
is saved beside them; make it a case of tests/io/test_fuzz.py.
"""

import argparse
import subprocess
import sys
from pathlib import Path

NAMES = ["tables", "compiled", "dates", "histograms", "json", "logs", "benchmarks"]
NAMES += ["calibration", "sketch"]
PARSERS = ["tailcore.io", "tailcore.dates", "tailcore._series", "tailcore._data.sketch_format"]
PARSERS += ["tailcore._engine.calibration_format"]


def fuzz(name: str, seconds: int) -> None:
    """Fuzz one target. libFuzzer ends the process, with a status that tells how it went."""
    import atheris

    from fuzz.targets import TARGETS

    target, seeds = TARGETS[name]
    corpus = Path("build", "fuzz", name)
    corpus.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(seeds()):
        (corpus / f"seed{number}").write_bytes(seed)
        target(seed)  # this also makes the imports that tailcore puts off until first use
    # Tracing only the parsers keeps the fuzzer's attention, and its speed.
    for module_name, module in list(sys.modules.items()):
        if module_name.startswith(tuple(PARSERS)):
            members = [
                m for m in vars(module).values() if getattr(m, "__module__", "") == module_name
            ]
            members += [m for c in members if isinstance(c, type) for m in vars(c).values()]
            for member in members:
                if hasattr(member, "__code__"):
                    atheris.instrument_func(member)
    flags = [f"-max_total_time={seconds}", "-timeout=10", "-max_len=2000", "-verbosity=0"]
    flags += ["-print_final_stats=1", f"-artifact_prefix={corpus}-"]
    atheris.Setup([sys.argv[0], *flags, str(corpus)], target)
    atheris.Fuzz()


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m fuzz", description=__doc__)
    parser.add_argument("seconds", type=int, help="the time for all targets together")
    parser.add_argument("targets", nargs="*", help=f"some of {', '.join(NAMES)}")
    arguments = parser.parse_args()
    names = arguments.targets or NAMES
    if not set(names) <= set(NAMES):
        parser.error(f"the targets are {', '.join(NAMES)}")
    seconds = max(1, arguments.seconds // len(names))
    if len(names) == 1:
        fuzz(names[0], seconds)
    failed = []
    for name in names:
        print(f"== {name}", flush=True)
        if subprocess.run([sys.executable, "-m", "fuzz", str(seconds), name]).returncode:
            failed.append(name)
    print(f"failed: {', '.join(failed)}" if failed else "no failure")
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
