"""Records what a release promises: python -m tests.store_release NAME, with that release installed.

The file holds its names and arguments, the command's flags and JSON keys, its named methods'
numbers, and what it stores. tests/compat/test_releases.py holds every later release to it.
"""

import base64
import contextlib
import importlib
import inspect
import io
import json
import pickle
import sys
from pathlib import Path

import numpy as np

import tailcore as tc

STORED = Path(__file__).parent / "stored"
EXAMPLES = Path(__file__).parents[1] / "examples"
MODULES = ("tailcore", "tailcore.io", "tailcore.dates", "tailcore.plot", "tailcore.study")
COMMANDS = (
    "peaks.csv --return-period 10 100 --method gev",
    "peaks.csv --return-period 100 --method gev --covariate year",
    "hurricanes.csv --method fixed-k -p 0.05",
    "latency.prom -p 0.001",
    "rain.csv --return-period 100y --block year",
)


def sample(n):
    """Lognormal-like values in a scrambled order, made with no random number generator."""
    u = ((np.arange(n) * 7919 + 13) % n + 0.5 + 0.4 * np.sin(np.arange(n))) / n
    return 1 + (-np.log(u)) ** 1.3


def parameters(thing):
    try:
        given = inspect.signature(thing).parameters.values()
    except (TypeError, ValueError):
        return None
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in given
        if not each.name.startswith("_")
    ]


def names():
    """The parameters of each public callable, and None for any other public name."""
    found = {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            thing = getattr(module, name)
            made_by_library = "Made by" in (thing.__doc__ or "") and isinstance(thing, type)
            found[f"{module.__name__}.{name}"] = None if made_by_library else parameters(thing)
            for member in dir(thing) if isinstance(thing, type) else ():
                value = getattr(thing, member, None)
                if not member.startswith("_") or member == "__call__":
                    own = getattr(value, "__module__", None) or ""
                    has_own = own.startswith("tailcore") and not isinstance(value, type)
                    found[f"{module.__name__}.{name}.{member}"] = (
                        parameters(value) if has_own else None
                    )
    return found


def flags():
    from tailcore.cli._arguments import _parser

    return sorted(_parser(True)._option_string_actions)


def keys_of(value, path=""):
    if isinstance(value, list):
        return {key for item in value for key in keys_of(item, path + "[]")}
    if not isinstance(value, dict):
        return set()
    return {
        k for key, item in value.items() for k in {f"{path}.{key}", *keys_of(item, f"{path}.{key}")}
    }


def json_keys(command):
    from tailcore.cli import main

    file, *arguments = command.split()
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.suppress(SystemExit):
        main([str(EXAMPLES / file), *arguments, "--json"])
    return sorted(keys_of(json.loads(out.getvalue())))


def answers(name):
    """Estimates and intervals in both tails, with the means and predictions that it gives."""
    info, found = tc.methods()[name], []
    far = 0.02 if name == "order" else 1e-3
    with tc.held_warnings():
        for n in (500,) if name in ("order", "fixed-k-optimal") else (40, 500):
            targets = [far, tc.Shortfall(far)] if info.answers_means else [far]
            for x, tail in ((sample(n), "upper"), (-sample(n), "lower")):
                given = {"method": name, "tail": tail}
                found += [*tc.estimate(x, targets, **given), *tc.interval(x, far, **given)]
                found += [tc.predict(x, far, **given)] if info.predicts else []
            if info.takes_support:
                found += tc.interval(sample(n), far, method=name, support=(0, 30))
    return [float(each) for each in found]


def stored():
    x, entries = sample(500), []
    for name in tc.methods():
        cal = tc.calibrate(500, 0.02 if name == "order" else 1e-3, method=name, side="both")
        with tc.held_warnings():
            entries.append({"json": json.loads(cal.to_json()), "answer": list(cal(x))})
    sketch = tc.TailSketch(100).update(x)
    things = {"sketch": sketch, "calibration": tc.calibrate(500, 1e-3, method="qt")}
    return {
        "calibrations": entries,
        "sketch": base64.b64encode(sketch.to_bytes()).decode(),
        "pickles": {k: base64.b64encode(pickle.dumps(v, 4)).decode() for k, v in things.items()},
    }


def main(release):
    record = {
        "names": names(),
        "flags": flags(),
        "json_keys": {command: json_keys(command) for command in COMMANDS},
        "answers": {name: answers(name) for name in tc.methods() if name != "auto"},
        **stored(),
    }
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in record.items())
    with (STORED / f"release_{release}.json").open("x", encoding="utf-8") as file:
        file.write("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main(sys.argv[1])
