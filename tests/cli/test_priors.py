"""The command's flags for priors and pooling."""

import json

import numpy as np
import pytest

import tailcore as tc
from tailcore.cli import main

X = np.random.default_rng(0).gamma(3, size=(12, 40))


@pytest.fixture
def run(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = "".join(f"g{i:02},{value}\n" for i, row in enumerate(X) for value in row)
    (tmp_path / "x.csv").write_text(f"group,x\n{rows}", encoding="utf-8")
    (tmp_path / "prior.json").write_text(tc.Prior(0.1, 0.2).to_json(), encoding="utf-8")
    lower = tc.Prior(0.1, 0.2, tail="lower")
    (tmp_path / "lower.json").write_text(lower.to_json(), encoding="utf-8")

    def upper_ends(flags):
        main(["x.csv", "--column", "x", "-p", "0.001", "--json", *flags.split()])
        return [row["high"] for row in json.loads(capsys.readouterr().out)["results"]]

    return upper_ends


@pytest.mark.parametrize(
    ("flags", "prior"),
    [
        ("--prior-xi -0.5 0.1", tc.Prior((-0.5, 0.1))),
        ("--prior-xi none 0.1 --compare", tc.Prior((None, 0.1))),
        ("--prior-mean 0 --prior-sd 0.1", tc.Prior(0, 0.1)),
        ("--prior prior.json", tc.Prior(0.1, 0.2)),
    ],
)
def test_each_form_of_prior(run, flags, prior):
    assert run(flags) == pytest.approx([tc.interval(X.ravel(), 0.001, prior=prior).high])


@pytest.mark.parametrize("flags", ["--method pooled", "--method auto --pool"])
def test_pooled_groups(run, flags):
    expected = tc.interval(X, 0.001, axis=1, method="pooled").high
    assert run(f"--by group {flags}") == pytest.approx(expected)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--prior-mean 0", "go together"),
        ("--prior-xi 0 -0.5", "in that order"),
        ("--prior-xi 0 1 --prior prior.json", "only one"),
        ("--prior x.csv", "damaged"),
        ("--prior lower.json", "give --tail lower"),
        ("--prior absent.json", "absent.json"),
        ("--prior-xi 0 1 --method qt", "needs a --method"),
        ("--prior-xi 0 1 --by group --method pooled", "learns its own"),
        ("--method pooled", "needs --by"),
    ],
)
def test_refusals(run, capsys, flags, words):
    with pytest.raises(SystemExit):
        run(flags)
    assert words in capsys.readouterr().err


def test_a_comparison_takes_it(tmp_path, capsys):
    for name, values in (("old", X[0]), ("new", X[1])):
        np.savetxt(tmp_path / name, values)
    flags = ["-p", "0.001", "--prior-xi", "-0.5", "0.1", "--json"]
    main([str(tmp_path / "new"), "--baseline", str(tmp_path / "old"), *flags])
    (row,) = json.loads(capsys.readouterr().out)["comparisons"]
    assert row["new"] == pytest.approx(tc.estimate(X[1], 0.001, prior=tc.Prior((-0.5, 0.1))))
