"""No guess and no advice drops or changes an extreme value quietly, and labels are text."""

import json

import numpy as np
import pytest
from scipy import stats

import tailcore as tc
from tailcore.cli import main
from tailcore.io import ReadError, as_flags
from tests.support_io import lines, read

BULK = np.random.default_rng(0).uniform(100, 900, 60).round(1).tolist()


def named(*last, unit=""):
    return lines("who,x", *(f"p{i % 7},{x}{unit}" for i, x in enumerate(BULK)), *last)


@pytest.mark.parametrize(
    ("unit", "cell", "value"),
    [
        (" ms", "1.45 s", 1450),
        ("ms", "2 min", 120_000),
        (" ms", "1m30.5s", 90_500),
        (" ms", "850 \u00b5s", 0.85),
        (" ms", "0", 0),
        (" KiB", "1.5 MiB", 1536),
        (" kB/s", "1.2 MB/s", 1200),
        (" s", "3 minutes", 180),
        (" \u20ac", "7.5- \u20ac", -7.5),
        (" mm", "1.1 m", 1100),
        ("$", '"($2,854.63)"', -2854.63),
        ("$", "$(7)", -7),
        (" \u20ac", "(7.5) \u20ac", -7.5),
        ("$", "$ -", 0),
        ("", '"(2,854.63)"', -2854.63),
        ("", '"2,854.63-"', -2854.63),
    ],
)
def test_cells_of_the_tail_are_converted(unit, cell, value):
    assert read(named(f"q,{cell}", unit=unit)).values.tolist() == [*BULK, value]
    text = lines("x", cell, *(f"{x}{unit}" for x in BULK))
    assert read(text).values.tolist() == [value, *BULK]


@pytest.mark.parametrize(
    "cell", ["1.2k", "3 furl", ">900", "timeout", "inf", "(20)", "12\u00b9", "10\u00b3", "7\u00bd"]
)
def test_the_tail_is_not_advised_away(cell):
    with pytest.raises(ReadError) as caught:
        read(named(f"q,{cell}"))
    assert "--skip-invalid" not in as_flags(caught.value)
    assert "--missing" not in as_flags(caught.value)
    assert f"{cell!r} on line 62" in read(named(f"q,{cell}"), skip_invalid=True).doubts[0]


@pytest.mark.parametrize("header", ["x,unit", "x,what"])
def test_units_in_a_column_of_their_own(header):
    rows = [header, *(f"{x},ms" for x in BULK)]
    found = read(lines(*rows, "1.5,s"))
    assert (found.values.tolist(), found.unit) == ([*BULK, 1500], "ms")
    with pytest.raises(ReadError, match="mix the units 'ms', 'kg'") as caught:
        read(lines(*rows, "1.5,kg"))
    assert "where" not in str(caught.value)


def test_brackets_are_losses_on_request():
    assert read(named("q,(20)"), accounting=True).values[-1] == -20


@pytest.mark.parametrize(
    ("row", "end"),
    [
        ("q,5000*", "largest"),
        ("q,68,500", "largest"),
        ("# q,5000", "largest"),
        ("q,~3", "smallest"),
    ],
)
def test_skipped_rows_that_look_like_the_tail(row, end):
    (doubt,) = read(named(row), skip_invalid=True).doubts
    assert f"line 62 would be among the {end}" in doubt


@pytest.mark.parametrize(
    "row", ["q,500*", "p1,oops", "# q,500", "Total,{sum}", "Max,{max}", "Mean,501"]
)
def test_skipped_rows_that_do_not(row):
    found = read(named(row.format(sum=round(sum(BULK)), max=max(BULK))), skip_invalid=True)
    assert (found.values.tolist(), found.doubts) == (BULK, [])


def test_a_filter_or_a_missing_word_that_takes_the_tail():
    assert "5000" in read(named("failed,5000"), where="who!=failed").notes[0]
    assert "line 62" in read(lines("x", *BULK, "Request timed out")).doubts[0]
    assert "are the tail" in read(named("q,Timeout"), missing="timeout").doubts[0]


def test_what_only_looks_like_a_summary():
    assert read(named("Max,5000")).values[-1] == 5000
    assert read(named("Min,300")).values[-1] == 300
    assert "'5000' on line 62" in read(named("Total,5000")).doubts[0]
    assert "among the smallest" in read(named("Total,-5000")).doubts[0]
    assert read(named("Std,20")).doubts == []
    assert "sum of the others" in read(lines("x", *BULK, sum(BULK))).doubts[0]
    dated = read(lines("year,x", *(f"{1900 + i},{x}" for i, x in enumerate([*BULK, sum(BULK)]))))
    assert (len(dated.values), len(dated.doubts)) == (61, 1)


@pytest.mark.parametrize(
    "labels",
    [
        ["#4", "a"],
        ["a", "#4"],
        ["#1", "#2"],
        ["#ops", "#dev"],
        ["/a", "//cdn/a"],
        ["1", "2", "3", "#4"],
        ["1.1", "1.10"],
        ["7", "007"],
        ["1", "1.0"],
        [str(2**53), str(2**53 + 1)],
        ["m\u00b2", "m2"],
    ],
)
def test_labels_are_text(labels):
    step = len(labels)
    text = lines("k,x", *(f"{labels[i % step]},{x}" for i, x in enumerate(BULK)))
    expected = {label: BULK[i::step] for i, label in enumerate(labels)}
    assert {k: g.values.tolist() for k, g in read(text, "x", by="k").groups.items()} == expected
    for label in labels:
        assert read(text, "x", where=f"k={label}").values.tolist() == expected[label]


def test_labels_in_json_and_near_misses():
    rows = json.dumps([{"id": 2**53 + i % 2, "x": x} for i, x in enumerate(BULK)])
    assert read(rows, "x", where=f"id={2**53 + 1}").values.tolist() == BULK[1::2]
    assert "'0.5' did not match '0.50'" in read("k,x\n0.50,1\n2,7\n", "x", where="k!=0.5").doubts[0]


def test_a_condition_on_the_values_tells_their_side():
    text = lines("q", *BULK)
    found = read(text, censored="q<300")
    assert found.values._left.tolist() == [300] * sum(x < 300 for x in BULK)
    assert read("q,remark\n5,<\n7,\n", censored="remark=<").values._left.tolist() == [5]
    # For the lower tail these are a life test's survivors, and not values further into that tail.
    x = np.array(BULK)
    survivors = stats.CensoredData(x[x < 800], right=x[x >= 800])
    found = tc.estimate(read(text, censored="q>=800"), 0.01, tail="lower")
    assert found == tc.estimate(survivors, 0.01, tail="lower")


def test_several_columns_of_groups(tmp_path, capsys):
    rows = ['"a, b",c,1', 'a,"b, c",2', "a,c,3", "a,c,4"]
    groups = read(lines("k,j,x", *rows), "x", by=["k", "j"]).groups
    assert list(groups) == ["'a, b', c", "a, 'b, c'", "a, c"]
    rows = [f"{'ab'[i % 2]},{'cd'[i // 30]},{x}" for i, x in enumerate(BULK)]
    (path := tmp_path / "a.csv").write_text(lines("k,j,x", *rows))
    assert main([str(path), "-p", "0.1", "--by", "k", "--by", "j", "--json"]) == 0
    groups = json.loads(capsys.readouterr().out)["groups"]
    assert {g["group"]: g["n"] for g in groups} == dict.fromkeys(
        ["a, c", "b, c", "a, d", "b, d"], 15
    )


def test_the_unit_of_a_covariate_is_its_own():
    found = read(lines("x,price", "5,$1.5", "7,$2.5"), "x", covariates="price")
    assert (found.unit, found.notes) == (None, ["column 'price' is in '$'"])


def test_a_sum_is_a_total_only_if_its_row_is_marked():
    total = round(sum(BULK), 1)
    for kept in (read(lines("x", *BULK, total)), read(named(f"p1,{total}"))):
        assert kept.values.tolist() == [*BULK, total]
        assert "and was used" in kept.doubts[0]
    for marked in (read(lines("x", *BULK, "", total)), read(named(f",{total}"))):
        assert (marked.values.tolist(), marked.doubts) == (BULK, [])
        assert "taken for a total" in marked.notes[-1]
    assert read(named(",99999")).values[-1] == 99999
    assert read(lines("x", *BULK * 300, "", round(300 * total, 1))).values.tolist() == BULK * 300


def test_a_unit_among_plain_numbers_is_not_a_flag():
    record = read(lines("wait (ms)", *BULK, "1.5 s", "2min", "70 ms"))
    assert (record.values[-3:].tolist(), record.unit) == ([1500, 120_000, 70], "ms")
    with pytest.raises(ReadError, match="Do not leave out") as refusal:
        read(lines("wait", *BULK, "1.5 s"))
    assert "strip" not in str(refusal.value)
    assert "any size" in read(lines("wait", *BULK, "300 s"), skip_invalid=True).doubts[0]
    assert "may be a unit" in read(lines("wait", *BULK, "1.5 s"), strip_flags=True).doubts[0]
    with pytest.raises(ReadError, match="strip_flags"):
        read(lines("wait (ms)", *BULK, "5d"))
