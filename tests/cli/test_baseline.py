"""The command's comparison with a baseline, and its handling of time."""

import csv
import json

import numpy as np
import pytest

import tailcore as tc
from tailcore.cli import main


def runs(seed, scale=1.0):
    rng = np.random.default_rng(seed)
    return scale * rng.lognormal(rng.normal(3, 0.02, (5, 1)), 0.2, (5, 400))


def table(path, **groups):
    rows = [
        f"{name},r{number},{value}\n"
        for name, own in groups.items()
        for number, run in enumerate(own)
        for value in run
    ]
    path.write_text("".join(["job,fork,ms\n", *rows]))
    return path


def jmh(path, unit="us/op", **benchmarks):
    metric = {"scoreUnit": unit}
    results = [
        {"benchmark": name, "mode": "ss", "primaryMetric": metric | {"rawData": own.tolist()}}
        for name, own in benchmarks.items()
    ]
    path.write_text(json.dumps(results))
    return path


@pytest.fixture
def command(capsys):
    def command(*words, status=0):
        try:
            found = main(" ".join(map(str, words)).split())
        except SystemExit as stop:
            found = stop.code
        out, err = capsys.readouterr()
        assert found == status, out + err
        return json.loads(out) if out.startswith("{") else " ".join((out + err).split())

    return command


def test_a_row_for_each_group_agrees_with_the_library(command, tmp_path):
    old = table(tmp_path / "old.csv", get=runs(0), put=runs(1), gone=runs(4))
    new = table(tmp_path / "new.csv", get=runs(2), put=runs(3, 1.5))
    words = (new, "--baseline", old, "--by job --runs fork -p 0.02")
    report = command(*words, "--json --output", tmp_path / "out.csv")
    expected = tc.compare(runs(1), runs(3, 1.5), 0.02)
    get, put = report["comparisons"]
    assert [put[key] for key in ("ratio", "low", "high")] == [expected.ratio, *expected.interval]
    assert (get["verdict"], put["verdict"], put["new_runs"]) == ("undecided", "higher", 5)
    assert (put["sentence"], report["gate"]) == (str(expected), None)
    assert "not compared: 'gone'" in report["doubts"][0]
    with (tmp_path / "out.csv").open() as saved:
        assert [row["verdict"] for row in csv.DictReader(saved)] == ["undecided", "higher"]
    assert "failed: the whole interval lies above 1.1 in 1 of 2" in command(
        *words, "--fail-above 1.1", status=3
    )
    assert command(*words, "--fail-above 1.1 --json", status=3)["gate"] == "fail"
    assert "passed" in command(*words, "--fail-above 2 --fail-below 0.8")
    command(old, "--baseline", new, words[-1], "--fail-below 0.8 --tail lower", status=3)


def test_benchmarks_are_matched_by_name_and_their_forks_are_runs(command, tmp_path):
    old = jmh(tmp_path / "old.json", a=runs(0), b=runs(1))
    new = jmh(tmp_path / "new.json", b=runs(2, 0.5))
    (row,) = command(new, "--baseline", old, "-p 0.02 --shortfall --json")["comparisons"]
    assert (row["group"], row["unit"], row["verdict"]) == ("b", "us/op", "lower")
    assert row["ratio"] == tc.compare(runs(1), runs(2, 0.5), tc.Shortfall(0.02)).ratio
    other = jmh(tmp_path / "other.json", "ms/op", b=runs(2))
    assert "us/op" in command(other, "--baseline", old, "-p 0.02")
    other = jmh(tmp_path / "other.json", c=runs(2))
    assert "in common" in command(other, "--baseline", old, "-p 0.02", status=1)


def test_a_folder_has_a_file_for_each_run_and_one_file_is_in_doubt(command, tmp_path):
    for name, side in (("old", runs(0)), ("new", runs(1, 1.5))):
        (tmp_path / name).mkdir()
        for number, run in enumerate(side):
            np.savetxt(tmp_path / name / f"{number}.txt", run)
    text = command(tmp_path / "new", "--baseline", tmp_path / "old", "-p 0.02")
    assert str(tc.compare(runs(0), runs(1, 1.5), 0.02)) in text
    text = command(tmp_path / "new/0.txt", "--baseline", tmp_path / "old/0.txt", "-p 0.02")
    assert "with one run a side" in text
    assert "--runs" in text


def test_a_gate_does_not_pass_what_it_cannot_judge(command, tmp_path):
    old = table(tmp_path / "old.csv", get=runs(0), put=runs(1))
    new = table(tmp_path / "new.csv", get=runs(2), put=np.ones((5, 400)))
    words = (new, "--baseline", old, "--by job --runs fork -p 0.0001")
    assert "Failed: 'put'" in command(*words)
    assert "undecided: there is no ratio in 1 of 2" in command(*words, "--fail-above 9", status=1)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--fail-above 1.1", "need --baseline"),
        ("--baseline b --fail-above 0", "such as 1.1"),
        ("--baseline b --decluster", "cannot go with --decluster"),
    ],
)
def test_wrong_options(command, options, words):
    assert words in command("a -p 0.01", options, status=2)


def dated(path, times, values):
    rows = (f"{time},{value}\n" for time, value in zip(times, values, strict=True))
    path.write_text("".join(["year,x\n" if type(times[0]) is int else "time,x\n", *rows]))
    return path


@pytest.mark.parametrize(
    "times", [list(range(1950, 2020)), np.arange(70) + np.datetime64("2020-01")]
)
def test_dates_order_the_rows_of_a_file(command, tmp_path, times):
    x = np.random.default_rng(0).gumbel(size=70) + np.linspace(0, 8, 70)
    path = dated(tmp_path / "x.csv", times[::-1], x[::-1])
    assert "its median rises" in command(path, "-p 0.01 --method gev")


def test_storms_in_shuffled_rows_with_a_changing_step(command, tmp_path):
    rng, hours = np.random.default_rng(0), np.cumsum([0] + [24] * 240 + [3] * 199)
    times, x = np.datetime64("2020-01-01T00:00") + 60 * hours, rng.exponential(size=440)
    rows = rng.permutation(440)
    path = dated(tmp_path / "x.csv", times[rows], x[rows])
    report = command(path, "--return-period 1y --decluster --threshold 1.5 --run-length 1d --json")
    storms = tc.decluster(x, 1.5, "1d", times=times)
    rate = report["rate"] * report["clusters"]["count"] / report["n"]
    assert rate == pytest.approx(len(storms.peaks) / hours[-1] * 8766, rel=0.005)
    with tc.held_warnings():
        expected = tc.estimate(storms, tc.ReturnLevel(1, unit="year"))
    assert report["results"][0]["estimate"] == pytest.approx(expected)


def test_repeated_and_selected_rows_are_named(command, tmp_path):
    rng = np.random.default_rng(0)
    days, x = np.datetime64("2020-01-01") + np.arange(300), rng.exponential(size=300)
    path = dated(tmp_path / "x.csv", days.repeat(2), x.repeat(2))
    text = command(path, "--return-period 1mo")
    assert "300 of the 600 rows repeat" in text
    assert "level of storms" not in text
    hours = (days[rng.random(300) < 0.3][:, None] + np.arange(24).astype("m8[h]")).ravel()
    path = dated(tmp_path / "x.csv", hours.astype("M8[m]"), rng.exponential(size=len(hours)))
    for options in ("", "--decluster"):
        assert "sparse" in command(path, "--return-period 1y --json", options)["doubt_names"]


def test_a_gate_converts_units_and_knows_a_throughput(command, tmp_path):
    before = jmh(tmp_path / "a.json", "ms/op", sort=runs(1))
    after = jmh(tmp_path / "b.json", "us/op", sort=runs(1, 1500))
    words = after, "--baseline", before, "-p 0.05 --fail-above 1.1"
    (row,) = command(*words, "--json", status=3)["comparisons"]
    assert (row["unit"], row["ratio"]) == ("ms/op", pytest.approx(1.5))
    jmh(after, "ops/s", sort=runs(1, 0.5))
    assert "cannot be converted" in command(*words, status=1)
    jmh(before, "ops/s", sort=runs(1))
    assert "--tail lower --fail-below" in command(*words)
