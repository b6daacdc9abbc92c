"""Run the papers' simulation studies again, and rewrite the tables and pictures of docs/papers.md.

python studies/reproduce.py [PART ...] [--effort 0.1] [--docs FOLDER]
"""

import argparse
import sys
from pathlib import Path

from papers import breiman_1985, breiman_1988, muller_wang
from papers.page import Page

PARTS = {
    "1985": breiman_1985.reproduce,
    "1988": breiman_1988.reproduce,
    "lengths": muller_wang.reproduce_lengths,
    "intervals": muller_wang.reproduce_intervals,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default all")
    parser.add_argument("--effort", type=float, default=1.0, help="multiplies the trials")
    parser.add_argument("--docs", type=Path, default=Path(__file__).parents[1] / "docs")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(sorted(unknown))}; choose from {', '.join(PARTS)}")
    if not 0.01 <= arguments.effort <= 10:
        parser.error("--effort must be from 0.01 to 10")
    if not (arguments.docs / "papers.md").exists():
        parser.error(f"{arguments.docs} has no papers.md to fill in: copy docs/papers.md there")
    for part in arguments.parts or PARTS:
        print(f"{part} ...", file=sys.stderr, flush=True)
        PARTS[part](Page(arguments.docs / "papers.md"), arguments.effort)


if __name__ == "__main__":
    main()
