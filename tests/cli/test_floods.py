"""A flood study from a USGS peak file: the command, its report, and the pictures."""

import json
import re
from pathlib import Path
from statistics import NormalDist

import numpy as np
import pytest
from matplotlib.figure import Figure

import tailcore as tc
from tailcore.cli import main

PEAKS = Path(__file__).parents[2] / "examples" / "peaks.rdb"
ROWS = [line.split("\t") for line in PEAKS.read_text(encoding="utf-8").splitlines()[3:]]
FLOWS = {int(row[2][:4]): float(row[3]) for row in ROWS}
RECORD = tc.FloodRecord(FLOWS, thresholds={(1900, 1964): 14_000})


@pytest.fixture
def run(capsys):
    def run(options, file=PEAKS):
        words = [str(file), "--method", "lp3", "--return-period", "100", "--json", *options.split()]
        assert main(words) == 0
        return json.loads(capsys.readouterr().out)

    return run


def ends(report):
    return report["results"][0]["low"], report["results"][0]["high"]


def test_the_codes_give_the_record_that_a_user_would_write(run):
    wanted, read = tc.interval(RECORD, 0.01, method="lp3"), tc.io.read(PEAKS)
    for found in (tc.interval(x, 0.01, method="lp3") for x in (read, tc.FloodRecord(read))):
        assert found == pytest.approx(wanted, rel=1e-12)
    assert ends(run("")) == pytest.approx(wanted, rel=1e-12)


def test_the_options_reach_the_fit(run):
    report = run(
        "--regional-skew -0.2 --regional-mse 0.1 --low-outlier-threshold 3000 "
        "--perception 1880-1964=13000 --perception 1950=0"
    )
    x = tc.FloodRecord(FLOWS, thresholds={(1880, 1964): 13_000, (1950, 1950): 0})
    assert ends(report) == pytest.approx(
        tc.interval(x, 0.01, method=tc.LogPearson(-0.2, 0.1, 3000))
    )
    assert report["params"]["low_outlier_threshold"] == 3000


def test_a_table_with_years_takes_thresholds_too(run, tmp_path):
    lines = (f"{year - 1}-11-30,{flow}\n" for year, flow in FLOWS.items())
    (file := tmp_path / "peaks.csv").write_text("date,flow\n" + "".join(lines))
    found = run("--perception 1900-1964=14000", file)
    assert ends(found) == pytest.approx(tc.interval(RECORD, 0.01, method="lp3"))


def test_regulated_peaks_are_doubted_and_unused_history_is_noted(run, tmp_path):
    text = re.sub(r"(2020-04-15\t\d+)\t\t", r"\1\t2,6\t1850", PEAKS.read_text(encoding="utf-8"))
    (file := tmp_path / "peaks.rdb").write_text(text)
    report = run("", file)
    assert "1 by regulation (6)" in report["doubts"][report["doubt_names"].index("peak codes")]
    assert any("--perception 1851-1899=" in note for note in report["notes"])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--regional-skew 0.1", "go together"),
        ("--regional-skew 0.1 --regional-mse -1", "out of range"),
        ("--method gev --low-outlier-threshold 0", "needs --method lp3"),
        ("--perception 1900", "is not years and a flow"),
        ("--perception 1950-1900=5", "years in order"),
        ("--perception 1900=5 --tail lower", "are for floods"),
    ],
)
def test_wrong_options_are_refused(run, capsys, options, words):
    with pytest.raises(SystemExit, match="2"):
        run(options)
    assert words in capsys.readouterr().err


def test_thresholds_need_years_and_a_short_record_gets_no_false_advice(tmp_path, capsys):
    (file := tmp_path / "flows.csv").write_text("flow\n5\n8\n3\n9\n4\n")
    words = [str(file), "--method", "lp3", "-p", "0.01"]
    assert main([*words, "--perception", "1900=5"]) == main(words) == 1
    first, second = capsys.readouterr().err.splitlines()
    assert "--time" in first
    assert "needs 10 values" in second
    assert "--size" not in second


def test_the_report_has_the_curve_the_record_and_the_tables(run, tmp_path):
    run(f"--report {tmp_path / 'study.html'}")
    page = (tmp_path / "study.html").read_text(encoding="utf-8")
    rows = [re.findall("<td>(.*?)</td>", row) for row in page.split("<tr>")]
    assert page.count("data:image/png") == 2
    assert "return period (years)" in page
    wanted = [tc.estimate(RECORD, 0.002, method="lp3"), *tc.interval(RECORD, 0.002, method="lp3")]
    assert ["0.002", "500", *(f"{each:.0f}" for each in wanted)] in rows
    assert ["1901 to 1937", "below 14000", "14000", "", ""] in rows
    assert ["1960", "18500", "14000", f"{3 / 125 / 4:.4f}", ""] in rows
    assert sum(row[-1:] == ["low outlier"] for row in rows) == 4


def drawn(ax):
    return {line.get_label(): line.get_xydata() for line in ax.lines}


def test_the_curve_puts_each_peak_at_its_plotting_position():
    ax = tc.plot.frequency_curve(RECORD, tc.ReturnLevel(100), ax=Figure().add_subplot())
    lines, z = drawn(ax), NormalDist().inv_cdf
    assert ax.get_yscale() == "log"
    np.testing.assert_allclose(lines["historical peak"][-1], [z(1 - 3 / 125 / 4), 18_500])
    assert len(lines["low outlier"]) + len(lines["gauged peak"]) == 60
    at_one_percent = np.interp(z(0.99), *lines["fitted curve"].T)
    assert at_one_percent == pytest.approx(tc.estimate(RECORD, 0.01, method="lp3"), rel=1e-3)


def test_low_flows_and_dry_years_are_drawn():
    flows = np.array([*FLOWS.values()][3:])
    flows[[5, 30]] = 0
    fit = tc.fit(flows, method="lp3", tail="lower")
    lines = drawn(tc.plot.frequency_curve(flows, 0.1, fit=fit, ax=Figure().add_subplot()))
    place, flow = max(map(tuple, lines["gauged low flow"]))
    assert (place, flow) == pytest.approx((NormalDist().inv_cdf(1 - 3 / 61), np.sort(flows)[2]))
    lines = drawn(tc.plot.flood_record(flows, fit=fit, ax=Figure().add_subplot()))
    assert lines["zero"][:, 0].tolist() == [6, 31]
