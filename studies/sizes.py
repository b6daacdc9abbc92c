"""Check the default sizes of ET, QT, ETP and QTP against those that the 1988 procedure selects.

python studies/sizes.py [METHOD ...] [--n N ...] [--samples K] [--trials N] [--show N]

Each entry is the sizes, then the margin over the coverage floors and the excess, in percent.
"""

import argparse
from dataclasses import replace

import numpy as np

import tailcore as tc
from tailcore import study

FAMILIES = (study.weibull, study.generalized_gamma, study.lognormal)


def default_method(name: str, n: int, samples: int) -> tc.Method:
    method: tc.Method = tc.QuadraticTail() if name.startswith("q") else tc.ExponentialTail()
    if name.endswith("p"):
        method = tc.PowerTransformed(method, pooled=samples > 1)
    scores = -np.log((np.arange(min(n, 10_000)) + 0.5) / n)
    sized = tc.fit(scores, n=n, method=method).method
    return replace(sized, trials=20_000) if name.endswith("p") else sized


def entry(candidate: study.Candidate) -> str:
    method = candidate.method
    sizes = f"{method.m}, {method.base.m}" if isinstance(method, tc.PowerTransformed) else method.m
    return f"{sizes}: {100 * candidate.margin:+.1f} / {100 * candidate.excess:.0f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("methods", nargs="*", default=["qt", "etp", "qtp"])
    parser.add_argument("--n", type=float, nargs="+", default=[20, 50, 500, 5000, 1e6])
    parser.add_argument("--samples", type=int, default=1, help="how many to pool")
    parser.add_argument("--trials", type=int, default=3000)
    parser.add_argument("--show", type=int, default=1, help="best sizes to print; 0 skips them")
    arguments = parser.parse_args()
    print("| method | n | default | selected |\n| --- | --- | --- | --- |")
    for name in arguments.methods:
        options = {"trials": arguments.trials, "samples": arguments.samples}
        if not name.endswith("p"):
            # Coverage is least at one end or the other of each family.
            options["distributions"] = [family(h) for family in FAMILIES for h in (-0.2, 0.4)]
            options["reference"] = [family(0.0) for family in FAMILIES]
        for n in map(int, arguments.n):
            default = study.select_size([default_method(name, n, arguments.samples)], n, **options)
            selected = study.select_size(name, n, **options) if arguments.show else []
            cells = [
                name,
                f"{n:,}",
                entry(default[0]),
                "; ".join(map(entry, selected[: arguments.show])),
            ]
            print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
