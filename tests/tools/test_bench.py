"""The benchmark's verdicts, on made-up times. Nothing here reads a clock."""

import pytest

from bench import __main__ as command
from bench import report, sweep
from bench.jobs import Job, Pair, find_jobs
from bench.published import PUBLISHED
from bench.report import Row
from bench.timing import Elapsed, in_turns


def job(seconds, check=None, per=1, **goal):
    """Reports its own time, against a baseline that takes one second."""
    pair = Pair(lambda: Elapsed(seconds), lambda: Elapsed(1.0), check, per)
    return Job("made up", "a second", lambda: pair, **goal)


def status(jobs, folder, *words):
    return command.run(jobs, command.parse(["--save", str(folder / "run.json"), *words]))


@pytest.mark.parametrize(
    ("seconds", "goal", "missed"),
    [
        (0.3, {"faster": 3}, False),
        (0.4, {"faster": 3}, True),
        (1.4, {"within": 1.5}, False),
        (1.6, {"within": 1.5}, True),
        (14.0, {"within": 1.5, "per": 10}, False),
        (100.0, {}, False),
    ],
)
def test_a_missed_goal_fails_the_run(seconds, goal, missed, tmp_path, capsys):
    assert status([job(1.0), job(seconds, **goal)], tmp_path) == missed
    assert ("MISSED" in capsys.readouterr().out) == missed


def test_a_wrong_answer_fails_even_a_smoke_run(tmp_path):
    def same(ours, theirs):
        assert ours == theirs

    assert status([job(1.0, same, faster=100)], tmp_path, "--smoke") == 0
    assert status([job(2.0, same)], tmp_path, "--smoke") == 1
    assert status([], tmp_path) == 1


def test_a_run_is_compared_with_a_saved_one(tmp_path):
    compare = ["--compare", str(tmp_path / "run.json")]
    assert status([job(1.0)], tmp_path) == 0
    assert status([job(1.2)], tmp_path, *compare) == 0
    assert status([job(1.6)], tmp_path, *compare) == 1


def test_the_ratio_is_the_median_of_the_rounds():
    row = Row("a", "b", [(2, 1), (30, 10), (4, 1), (1, 1), (100, 1)], within=3)
    assert row.costs == [2, 3, 4]
    assert row.cells()[4:] == ["3x its time", "2 to 4"]
    assert not row.missed


def test_noise_is_told_from_a_miss():
    def row(costs, **goal):
        return Row("a", "b", [(cost, 1) for cost in costs], **goal)

    noisy, steady = [1.3, 1.4, 1.45, 1.55, 1.6, 1.6, 1.7, 1.8, 2.5], [1.52, 1.55, 1.6] * 3
    assert not row(noisy, within=1.5).missed
    assert row(steady, within=1.5).missed
    assert not row(steady, within=1.5, reached=1.7).missed
    assert "not met" in row(steady, within=1.5, reached=1.7).goal
    assert report.complaints([row(steady)], [row([1.0] * 9)], 0.25)
    assert not report.complaints([row(steady)], [row([0.8, 0.9, 1.0, 1.3, 1.4] * 2)], 0.25)


def test_a_job_that_fails_once_is_timed_afresh(tmp_path):
    times = iter([2.0, 1.0])
    flaky = Job("a", "b", lambda: job(next(times)).prepare(), within=1.5)
    assert status([flaky], tmp_path) == 0


def test_the_sides_take_turns():
    calls = []
    rounds = in_turns(
        lambda: calls.append("ours"),
        lambda: calls.append("baseline"),
        seconds=7,
        clock=lambda: len(calls),
    )
    assert calls == ["ours", "baseline"] * 4
    assert rounds == [(1, 1)] * 4


def test_only_the_table_of_the_page_is_rewritten():
    page, rows = command.PAGE.read_text(encoding="utf-8"), [Row("new", "old", [(1, 2)] * 3, 9)]
    written = report.with_table(page, rows)
    assert written.count("| new | 1 s | old | 2 s | 2x faster | 2 to 2 |\n") == 1
    assert written.endswith(page.partition(report.TABLE_END)[2])
    assert report.with_table(written, rows) == written
    with pytest.raises(ValueError, match="no table"):
        report.with_table("# Another page", rows)


def test_jobs_have_distinct_names():
    names = [each.name for jobs in find_jobs().values() for each in jobs]
    assert len(set(names)) == len(names) > 0
    assert set(PUBLISHED) <= set(names)


def test_the_sweep_names_what_passes_its_allowance(monkeypatch):
    monkeypatch.setattr(sweep, "in_turns", lambda *_, **__: [(7.0, 1.0)] * 3)
    (cliff,) = sweep.sweep("qt", ["targets"], cliff=3)
    assert cliff.startswith("CLIFF qt, targets: 2: 7x")
