"""The command's --monitor, on files and on pipes."""

import io
import json
import os
import signal
import subprocess
import sys

import numpy as np
import pytest

import tailcore as tc
from tailcore.cli import _monitor_pipe, main

X = np.round(np.random.default_rng(0).lognormal(sigma=0.5, size=3000), 4)
TIMES = np.datetime64("2024-01-01T00:00") + np.arange(len(X))
LEVELS = tc.Monitor(0.01).update(X)
ALARM_ROWS = (np.flatnonzero(X > LEVELS) + 1).tolist()


def table(**columns):
    rows = zip(*columns.values(), strict=True)
    return "".join(",".join(map(str, row)) + "\n" for row in [columns, *rows])


@pytest.fixture
def run(tmp_path, capsys, monkeypatch):
    """Runs the command on text, as a file or as a pipe. Gives its output and its errors."""
    monkeypatch.chdir(tmp_path)

    def run(text, options, *, pipe=False, status=0):
        (tmp_path / "in.csv").write_text(text)
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(text.encode())))
        try:
            found = main(["-" if pipe else "in.csv", "--monitor", *options.split()])
        except SystemExit as stop:
            found = stop.code
        out, err = capsys.readouterr()
        assert found == status, err
        return out, err

    return run


def test_a_file_gets_the_librarys_backtest_in_the_order_of_its_times(run):
    report = json.loads(run(table(time=TIMES[::-1], ms=X[::-1]), "-p 0.01 --json")[0])
    (found,), expected = report["backtests"], tc.backtest(X, LEVELS, 0.01)
    for name in ("n", "observed", "expected", "rate_p_value", "independence_p_value", "loss"):
        assert found[name] == getattr(expected, name)
    assert [alarm["time"] for alarm in found["alarms"]] == [
        _monitor_pipe.time_text(time) for time in TIMES[X > LEVELS]
    ]
    assert "order of their times" in report["notes"][-1]


def test_the_report_has_the_table_and_the_picture(run, tmp_path):
    pytest.importorskip("matplotlib")
    text = table(site=["<b>"] * len(X) + ["new"], ms=[*-X, 1])
    out = run(text, "-p 0.01 --by site --tail lower --shortfall --report r.html --output r.csv")[0]
    page = (tmp_path / "r.html").read_text()
    assert f" {len(ALARM_ROWS)} " in out
    assert f"<td>&lt;b&gt;</td><td>0.01</td><td>{len(ALARM_ROWS)}</td>" in page
    assert page.count("data:image/png") == 1
    assert "too few values for a level in 'new'" in out
    assert len((tmp_path / "r.csv").read_text().splitlines()) == 3


@pytest.mark.parametrize("piece", [301, 1 << 20])
def test_a_pipe_gives_the_same_alarms_however_it_is_cut(run, monkeypatch, piece):
    monkeypatch.setattr(_monitor_pipe, "_READ_BYTES", piece)
    out, err = run(table(time=TIMES, ms=X), "-p 0.01 --json", pipe=True)
    alarms = [json.loads(line) for line in out.splitlines()]
    assert [alarm["row"] for alarm in alarms] == ALARM_ROWS
    assert [alarm["level"] for alarm in alarms] == LEVELS[X > LEVELS].tolist()
    assert err.split() == ["Read:", "3,000", "rows,", str(len(ALARM_ROWS)), "alarms"]


@pytest.mark.parametrize("by", ["", "--by site"])
def test_state_carries_a_pipe_over_a_restart(run, tmp_path, by):
    sites, options = np.array(["a/b", "é"] * 1500), f"-p 0.01 --column ms --json {by}"
    whole = run(table(site=sites, ms=X), options, pipe=True)[0]
    halves = "".join(
        run(table(site=sites[part], ms=X[part]), f"{options} --state s", pipe=True)[0]
        for part in (slice(1234), slice(1234, None))
    )
    levels = [[json.loads(line)["level"] for line in out.splitlines()] for out in (whole, halves)]
    assert levels[0] == levels[1] != []
    assert sorted(os.listdir(tmp_path)) == ["in.csv", "s"]


def test_state_that_does_not_fit_is_refused_and_left_alone(run, tmp_path):
    run(table(ms=X), "-p 0.01 --state s")
    good = (state := tmp_path / "s").read_bytes()
    assert "made with -p [0.01], not [0.001]" in run(table(ms=X), "-p 0.001 --state s", status=1)[1]
    assert "made with --prior" in run(table(ms=X), "-p 0.01 --prior-xi 0 1 --state s", status=1)[1]
    assert state.read_bytes() == good
    state.write_bytes(good[:-9])
    assert "damaged" in run(table(ms=X), "-p 0.01 --state s", status=1)[1]
    assert state.read_bytes() == good[:-9]


def test_a_failed_save_keeps_the_old_state(run, tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError("no space")

    run(table(ms=X), "-p 0.01 --state s")
    good = (tmp_path / "s").read_bytes()
    monkeypatch.setattr(os, "fsync", full)
    assert "no space" in run(table(ms=X), "-p 0.01 --state s", status=1)[1]
    assert (tmp_path / "s").read_bytes() == good
    assert sorted(os.listdir(tmp_path)) == ["in.csv", "s"]


def test_a_bad_line_is_named_and_what_came_before_is_kept(run, tmp_path):
    text = table(ms=[*X[:700], "oops", *X[700:]])
    assert "line 702: 'oops'" in run(text, "-p 0.01 --state s", pipe=True, status=1)[1]
    assert tc.Monitor.from_bytes((tmp_path / "s").read_bytes()).n == 700
    assert "skipped 1" in run(text, "-p 0.01 --skip-invalid", pipe=True)[1]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("-p 0.01 --block year", "cannot go with --block"),
        ("-p 0.01 --method qt", "cannot go with --method"),
        ("-p 1e-12", "out of a monitor's reach"),
        ("-p 0.01 --window 10", "from 200"),
        ("--return-period 10y", "give --rate"),
        ("-p 0.01 --state in.csv", "overwrite"),
    ],
)
def test_wrong_options_are_named(run, options, words):
    assert words in run(table(ms=X[:5]), options, status=2)[1]


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot ask a process to terminate")
def test_an_alarm_comes_while_the_pipe_is_open_and_terminating_saves(tmp_path):
    command = [sys.executable, "-m", "tailcore", "-", "-p", "1e-5", "--monitor", "--state"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([*command, tmp_path / "s"], **pipes) as process:
        process.stdin.write("".join(f"{value}\n" for value in [*X, 5000]))
        process.stdin.flush()
        assert process.stdout.readline().startswith("row 3001: 5000 is above")
        process.send_signal(signal.SIGTERM)
        assert process.wait() == 143
    assert tc.Monitor.from_bytes((tmp_path / "s").read_bytes()).n == 3001


def test_a_row_with_no_date_does_not_stop_the_others_being_ordered(run):
    times = TIMES[::-1].astype(str)
    times[-50] = ""
    out = run(table(time=times, ms=X[::-1]), "-p 0.01 --json")[0]
    in_time = np.r_[X[:49], X[50], X[49], X[51:]]
    expected = tc.backtest(in_time, tc.Monitor(0.01).update(in_time), 0.01)
    assert json.loads(out)["backtests"][0]["loss"] == expected.loss


def test_a_pipe_tells_of_backward_times_and_of_values_outside_the_support(run):
    assert "run backwards" in run(table(time=TIMES[::-1], ms=X), "-p 0.01", pipe=True)[1]
    jittered = TIMES.reshape(-1, 2)[:, ::-1].ravel()
    assert "backwards" not in run(table(time=jittered, ms=X), "-p 0.01", pipe=True)[1]
    err = run(table(ms=[*X, -1]), "-p 0.01 --support 0 100", pipe=True)[1]
    assert "1 value outside --support" in " ".join(err.split())


def test_ties_are_not_blamed_on_the_levels(run):
    assert "many values equal their level" in run(table(n=[3] * 3000), "-p 0.01")[0]
