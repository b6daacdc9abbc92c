"""The command's flags for layers and deductibles."""

import json

import numpy as np
import pytest

import tailcore as tc
from tailcore.cli import main

D = np.tile([1.0, 1.0, 4.0], 200)
X = D * (1 + np.random.default_rng(1).pareto(2, 600))
LAYER = tc.Layer(5, 20)


@pytest.fixture
def run(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = "".join(f"{'ab'[i % 2]},{X[i]},{D[i]}\n" for i in range(600))
    (tmp_path / "x.csv").write_text(f"line,loss,excess\n{rows}", encoding="utf-8")

    def output(flags):
        main(["x.csv", "--column", "loss", *flags.split()])
        return "".join(capsys.readouterr())

    return output


def test_a_column_of_deductibles_with_a_layer(run):
    report = json.loads(run("--deductible excess --layer 5 20 -p 0.01 --json"))
    low, high = tc.interval(X, LAYER, truncated=D)
    centre = tc.estimate(X, LAYER, truncated=D)
    expected = {"attachment": 5, "limit": 20, "estimate": centre, "low": low, "high": high}
    assert report["layers"] == [pytest.approx(expected)]
    assert report["results"][0]["estimate"] == pytest.approx(tc.estimate(X, 0.01, truncated=D))


def test_groups_text_and_table(run, tmp_path):
    report = json.loads(run("--truncated excess --layer 5 20 --by line --json"))
    expected = tc.estimate(X, LAYER, truncated=D, by=np.arange(600) % 2)
    assert [row["estimate"] for row in report["layers"]] == pytest.approx(expected)
    assert "20 xs 5" in run("--layer 5 20 --output out.csv")
    assert '"attachment","limit","estimate"' in (tmp_path / "out.csv").read_text()


def test_what_lies_below_the_threshold_is_refused(run):
    assert "lies below every" in run("--truncated 1 --layer 0.5 20")
    assert "could not have been seen" in run("--truncated 2 -p 0.01")


@pytest.mark.parametrize(
    "flags",
    [
        "--layer 5 0",
        "--layer 5 1 --method qt",
        "--layer 5 1 --monitor",
        "-p .01 --truncated 0 --block 9",
    ],
)
def test_wrong_flags(run, flags):
    with pytest.raises(SystemExit, match="2"):
        run(flags)
