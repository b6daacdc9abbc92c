"""The command, end to end."""

import csv
import html
import io
import json
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import tailcore as tc
from tailcore.cli import _groups, _progress, main
from tailcore.io import _decoding
from tailcore.io.text import _table
from tests.support import record

ROOT = Path(__file__).parents[2]
X = np.random.default_rng(0).lognormal(sigma=0.5, size=600)
CLUSTERED = np.repeat(np.random.default_rng(1).exponential(size=8000), 3)


def not_json(constant):
    raise AssertionError(f"{constant} is not valid JSON")


@pytest.fixture
def run(tmp_path, capsys):
    """Runs the command on a file, or on a dict of columns. Gives its output, or its error."""

    def run(table, options, status=0):
        path = table
        if isinstance(table, dict):
            rows = zip(*table.values(), strict=True)
            lines = (",".join(map(str, row)) + "\n" for row in [table, *rows])
            (path := tmp_path / "table.csv").write_text("".join(lines))
        try:
            found = main([str(path), *options.split()])
        except SystemExit as stop:
            found = stop.code
        out, err = capsys.readouterr()
        assert found == status, err
        assert not (out if status else err)
        if status or "--json" not in options:
            return " ".join((out + err).split())
        return json.loads(out, parse_constant=not_json)

    return run


@pytest.fixture
def small_memory(monkeypatch):
    def shrink():
        monkeypatch.setattr(_groups, "HELD_IN_ALL", 5000)
        monkeypatch.setattr(_decoding, "BLOCK_BYTES", 1 << 15)
        monkeypatch.setattr(_table, "_OPENING_ROWS", 200)

    return shrink


def answers(result):
    return result["estimate"], result["low"], result["high"]


def expected(x, target, level=0.95, **options):
    fit = tc.fit(x, **options)
    return pytest.approx((fit.estimate(target), *fit.interval(target, confidence_level=level)))


@pytest.mark.parametrize(
    ("options", "target", "arguments"),
    [
        ("-p 0.001", 0.001, {}),
        ("-p 1/1000 --method QT -k 30", 0.001, {"method": tc.QuadraticTail(30)}),
        ("-p 0.001 --method qt --tail lower", 0.001, {"method": "qt", "tail": "lower"}),
        ("-p 0.001 --method et --confidence-level 0.8", 0.001, {"method": "et", "level": 0.8}),
        ("-p 1e-6 --method qt --sample-size 1e5", 1e-6, {"method": "qt", "n": 10**5}),
        ("--return-period 50 --rate 12 --method qt", tc.ReturnLevel(50, 12), {"method": "qt"}),
        ("-p 0.01 --shortfall --method qt", tc.Shortfall(0.01), {"method": "qt"}),
    ],
)
def test_json_holds_the_librarys_answers(run, options, target, arguments):
    report = run({"x": X}, options + " --json")
    assert report["n"] == arguments.get("n", 600)
    assert answers(report["results"][0]) == expected(X, target, **arguments)


def test_the_demo_reproduces_muller_and_wang(run):
    options = "--method fixed-k -k 10 --return-period 160 16 3.2 --rate 10/16 --json"
    results = run(ROOT / "examples" / "hurricanes.csv", options)["results"]
    ends = [result[end] for result in results for end in ("low", "high")]
    assert ends == pytest.approx([40.2, 439.2, 16.5, 116.3, 7.1, 32.8], rel=0.03)


def test_the_table_says_what_was_read_and_doubted(run):
    days = np.datetime64("2000-01-01") + np.arange(602)
    text = run({"day": days, "x": [*X, "NA", -9999]}, "--return-period 1000 --method qt")
    for words in ("601 values from column 'x'", "1 missing value (line 602)", "QuadraticTail(m="):
        assert words in text
    assert "--missing=-9999" in text
    assert "--rate 365.25" in text
    assert f" {tc.estimate(np.append(X, -9999), 0.001, method='qt'):.3f} " in text


def test_figures_resolve_an_interval_far_from_zero(run):
    low, high = tc.interval(X, 0.001, method="qt")
    text = run({"x": X + 1e9}, "-p 0.001 --method qt")
    assert f"{low + 1e9:.1f}" in text
    assert f"{high + 1e9:.1f}" in text


def test_exceedance(run):
    report = run({"x": X}, "--exceedance 4 0.1 --rate 12 --method qt --json")
    rare, common = report["exceedances"]
    fit = tc.fit(X, method="qt")
    assert answers(rare) == pytest.approx((fit.exceedance(4), *fit.exceedance_interval(4)))
    assert rare["return_period_low"] == pytest.approx(1 / (12 * rare["high"]))
    assert common["estimate"] is None
    assert any("bulk" in doubt for doubt in report["doubts"])


def test_groups_are_answered_apart_and_one_may_fail(run):
    table = {"site": ["b", "a"] * 300 + ["c"], "x": [*X, 1]}
    report = run(table, "-p 0.001 --by SITE --method qt --json")
    b, a, c = report["groups"]
    assert (b["group"], b["n"], report["n"]) == ("b", 300, 601)
    assert answers(a["results"][0]) == expected(X[1::2], 0.001, method="qt")
    assert [result["group"] for result in report["results"]] == ["b", "a"]
    assert "needs" in c["error"]


def test_pooled_groups(run):
    table = {"site": ["a"] * 250 + ["b"] * 350, "x": X}
    report = run(table, "-p 0.001 --by site --pool --method etp --json")
    method = tc.PowerTransformed(tc.ExponentialTail(), pooled=True)
    high = tc.interval([X[:250], X[250:]], 0.001, method=method).high
    assert [result["high"] for result in report["results"]] == pytest.approx(high)


def test_comparison(run):
    report = run({"x": X[:100]}, "-p 0.01 --method et --compare --json")
    rivals = {rival["method_details"]: rival for rival in report["comparison"]}
    found = answers(rivals["FixedK(k=20)"]["results"][0])
    assert found == expected(X[:100], 0.01, method=tc.FixedK(20))
    assert "QuadraticTail(m=20) 0.01" in run({"x": X[:100]}, "-p 0.01 --method et --compare")


def test_a_sketch_gives_the_same_answer_and_still_sees_clusters(run, small_memory):
    options = "-p 0.0001 --method qt --json"
    whole = run({"x": CLUSTERED}, options)
    small_memory()
    streamed = run({"x": CLUSTERED}, options)
    assert (streamed["n"], streamed["results"]) == (whole["n"], whole["results"])
    for report in (whole, streamed):
        assert any("--decluster" in doubt and "default" in doubt for doubt in report["doubts"])
        assert "--thin" not in str(report["doubts"])
    assert "--keep" in run({"x": CLUSTERED}, "-p 0.3 --method order", 1)


@pytest.mark.parametrize("dated", [False, True])
def test_declustering_in_batches_equals_one_pass(run, small_memory, dated):
    x = CLUSTERED.copy()
    x[5000:5400] = np.nan
    table = {"day": np.datetime64("1950-01-01") + np.arange(x.size)} if dated else {}
    options = "--return-period 100 --rate 365 --decluster --threshold 2.5 --method qt --json"
    small_memory()
    report = run(table | {"x": x}, options + f" --run-length 20{'d' * dated}")
    found = tc.decluster(x, 2.5, 20, rate=365)
    assert report["clusters"]["count"] == len(found.peaks)
    assert report["clusters"]["exceedances"] == found.exceedances
    target = tc.ReturnLevel(100, found.rate)
    assert answers(report["results"][0]) == expected(found.peaks, target, method="qt")


def test_thinning_keeps_its_step_across_blocks(run, small_memory):
    small_memory()
    report = run({"x": CLUSTERED}, "-p 0.001 --thin 7 --method qt --json")
    assert answers(report["results"][0]) == expected(CLUSTERED[::7], 0.001, method="qt")


@pytest.mark.parametrize(
    ("options", "status", "message"),
    [
        ("", 2, "say what to estimate"),
        ("-p 0.999", 2, "did you mean 0.001"),
        ("-p 100", 2, "--return-period 100"),
        ("-p 0.01 --return-period 5", 2, "not both"),
        ("-p 0.01 --confidence-level 95", 2, "0.95"),
        ("-p 0.01 -k 20", 2, "--method"),
        ("-p 0.01 --pool", 2, "--by"),
        ("-p 0.01 --threshold 3", 2, "--decluster"),
        ("-p 0.01 --encoding klingon", 2, "such as cp1251"),
        ("-p 0.01 --column y", 1, "no column 'y'"),
        ("-p 0.01 --method qt -k 700", 1, "smaller --size"),
        ("-p 0.01 --method qtp --tail lower", 1, "--method auto"),
        ("-p 0.01 --decluster --threshold 99", 1, "0 of 600"),
        ("-p 0.01 --decluster --run-length 2d", 1, "no dates"),
        ("-p 0.4 --decluster", 1, "rarer"),
    ],
)
def test_refusals(run, options, status, message):
    assert message in run({"x": X}, options, status)


def test_missing_file(run, tmp_path):
    assert "cannot open" in run(tmp_path / "absent.csv", "-p 0.01", 1)


def test_plot(run, tmp_path):
    pytest.importorskip("matplotlib")
    run({"g": "ab" * 300, "x": X}, f"-p 0.001 --by g --method qt --plot {tmp_path}/out.png")
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")


def test_progress_is_drawn_on_a_terminal_and_wiped(monkeypatch):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setattr(_progress, "_REDRAW_SECONDS", 0)
    bar = _progress.Progress()
    bar.show(50, 200)
    bar.clear()
    assert "25%" in terminal.getvalue()
    assert terminal.getvalue().endswith(" \r")


def test_module_reads_standard_input():
    command = [sys.executable, "-m", "tailcore", "-", "-p", "0.001", "--method", "qt", "--json"]
    done = subprocess.run(
        command, input="\n".join(map(str, X)).encode(), capture_output=True, cwd=ROOT
    )
    assert answers(json.loads(done.stdout)["results"][0]) == expected(X, 0.001, method="qt")


@pytest.mark.parametrize(
    ("name", "options", "published"),
    [
        ("potomac.csv", "--return-period 100", 400_548),
        ("portpirie.csv", "--return-period 100", 4.69),
        ("noaa_battery_annual_max.csv", "--return-period 100", 2.671),
        ("rain_sw_england.csv", "--return-period 100 --rate 365.25", 106.3),
        ("rain_sw_england.csv", "--return-period 100 --rate 365.25 --decluster", 106.3),
    ],
)
def test_real_records_bracket_their_published_levels(run, name, options, published):
    path = record(name)
    estimate, low, high = answers(run(path, options + " --json")["results"][0])
    assert low < published < high
    assert estimate == pytest.approx(published, rel=0.25)


DAYS = np.arange("1980-01-01", "2010-01-01", dtype="datetime64[D]")
RAIN = np.random.default_rng(5).exponential(5, size=len(DAYS)).round(3)
DAILY = {"date": DAYS, "rain": RAIN}


def test_a_period_in_years_takes_its_rate_from_the_dates(run):
    report = run(DAILY, "--return-period 100y --json")
    assert (report["rate"], report["status"]) == (pytest.approx(365.25), "ok")
    assert answers(report["results"][0]) == expected(RAIN, tc.ReturnLevel(100, 365.25))
    assert run(DAILY, "--return-period 100 --json")["doubt_names"] == ["counts rows"]
    assert run(DAILY, "--return-period 52w --thin 2 --json")["rate"] == pytest.approx(3.5)
    assert "--rate" in run({"x": X}, "--return-period 100y", 1)


def test_block_maxima(run):
    report = run(DAILY, "--return-period 50 --block year --start-month 10 --json")
    with tc.held_warnings():
        maxima = tc.block_maxima(RAIN, "year", start_month=10, times=DAYS)
    assert (report["method"], report["blocks"]) == (
        "gev",
        {"count": 29, "dropped": ["1980", "2010"]},
    )
    assert answers(report["results"][0]) == expected(maxima, tc.ReturnLevel(50))
    monthly = run(DAILY, "--return-period 50 --block month --estimator ml --json")["results"][0]
    maxima = tc.block_maxima(RAIN, "month", times=DAYS)
    assert answers(monthly) == expected(maxima, 1 / 600, method=tc.GEV("ml"))
    assert "--method gev" in run({"year": range(1901, 1961), "x": X[:60]}, "--return-period 50")


def test_covariates(run):
    year = np.arange(1901, 2001)
    x = np.random.default_rng(6).gumbel(size=100) + 0.03 * (year - 1900)
    table = {"year": year, "x": x}
    report = run(table, "--return-period 50 --covariate year --at year=2050 --json")
    model = tc.fit_nonstationary(x, loc={"year": year})
    fit = model.at(year=2050)
    assert answers(report["results"][0]) == pytest.approx((fit.estimate(0.02), *fit.interval(0.02)))
    (change,) = report["covariates"]["level_changes"]
    assert change["estimate"] == pytest.approx(149 * model.params["loc:year"])
    assert "--covariate" in run(table, "--return-period 50")
    assert "year = 2009" in run(DAILY, "--return-period 50 --block year --covariate year")


def test_what_the_user_knows_about_the_data(run):
    limited = {"x": np.minimum(X, 3)}
    assert "capped" in run(limited, "-p 0.001 --json")["doubt_names"]
    report = run(limited, "-p 0.001 --censored x>=3 --predict --json")
    given = {"censored": X >= 3}
    assert answers(report["results"][0]) == expected(limited["x"], 0.001, **given)
    assert report["results"][0]["predictive"] == pytest.approx(
        tc.predict(limited["x"], 0.001, **given)
    )
    report = run({"x": X[:12]}, "-p 0.01 --tail lower --support 0 none --json")
    assert answers(report["results"][0]) == expected(X[:12], 0.01, tail="lower", support=(0, None))
    report = run({"site": "ab" * 300, "x": X}, "-p 0.001 --where site=b --json")
    assert answers(report["results"][0]) == expected(X[1::2], 0.001)
    values, counts = np.unique(X.round(1), return_counts=True)
    report = run({"x": values, "times_seen": counts}, "-p 0.001 --counts times_seen --json")
    assert answers(report["results"][0]) == expected(tc.Histogram(counts, values), 0.001)


HOSTILE = ["=1+cmd|x!A0", "<script>alert(1)</script>", "\x1b[2J$\\frac{$"]


def test_text_from_a_file_stays_text(run, tmp_path):
    pytest.importorskip("matplotlib")
    files = f"--output {tmp_path}/out.csv --report {tmp_path}/out.html"
    table = {"site": HOSTILE * 200, "<b>x</b>": X}
    assert "\x1b" not in run(table, f"-p 0.001 --by site --method qt {files}")
    with open(tmp_path / "out.csv", newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert [row["group"] for row in rows] == ["'" + HOSTILE[0], *HOSTILE[1:]]
    assert float(rows[0]["high"]) == tc.interval(X[::3], 0.001, method="qt").high
    page = (tmp_path / "out.html").read_text(encoding="utf-8")
    assert "&lt;script&gt;" in page
    assert not any(markup in page for markup in ("<script", "<b>", "\x1b"))


def test_the_report_stands_alone_and_reproduces_itself(run, tmp_path):
    pytest.importorskip("matplotlib")
    text = run(DAILY, f"--return-period 100y --block year --report {tmp_path}/out.html")
    page = (tmp_path / "out.html").read_text(encoding="utf-8")
    estimate = tc.estimate(tc.block_maxima(RAIN, times=DAYS), 0.01)
    assert page.split("<img")[0].count(f"{estimate:.4g}") == 1
    for words in (
        "return period (years)",
        "fades out below -0.5",
        "data:image/png;base64,",
        "Coles (2001)",
        "10,958 values",
        "Doubts",
    ):
        assert words in page
    assert "http" not in page.replace("http-equiv", "").split("base64")[0]
    _, path, *options = shlex.split(html.unescape(page.split("<pre>")[1].split("</pre>")[0]))
    assert run(Path(path), " ".join(options)) == text


def test_the_report_counts_annual_peaks_in_years(run, tmp_path, monkeypatch):
    drawn = []
    figure = pytest.importorskip("matplotlib.figure").Figure
    monkeypatch.setattr(figure, "savefig", lambda self, *_, **__: drawn.append(self))
    table = {"year": range(1950, 2010), "x": X[:60]}
    run(table, f"--return-period 100 --method gev --estimator ml --report {tmp_path}/out.html")
    page = (tmp_path / "out.html").read_text(encoding="utf-8")
    assert "return period (years)" in page
    assert "<dt>Prior</dt><dd>none</dd>" in page
    levels, _, stability, _ = drawn[0].axes
    assert levels.get_xlabel() == "return period (years)"
    own = tc.estimate(X[:60], 0.01, method=tc.GEV(estimator="ml"))
    assert stability.lines[0].get_ydata()[-1] == pytest.approx(own)


def test_an_output_never_overwrites_the_input(run, tmp_path):
    assert "overwrite" in run({"x": X}, f"-p 0.01 --output {tmp_path}/table.csv", 2)


def test_a_grid_in_gives_a_grid_out(run, tmp_path):
    xr, _ = pytest.importorskip("xarray"), pytest.importorskip("netCDF4")
    values = np.random.default_rng(7).exponential(5, size=(2, len(DAYS), 3))
    values[1, :, 2] = np.nan
    coords = {
        "lat": ("lat", [10.0, 20.0], {"units": "degrees_north"}),
        "time": DAYS.astype("M8[ns]"),
        "lon": [1, 2, 3],
    }
    rain = xr.DataArray(values, coords, ["lat", "time", "lon"], "rain", {"units": "mm"})
    rain.to_netcdf(path := tmp_path / "rain.nc")
    text = run(
        path, f"--return-period 10y 100y --exceedance 60 --block year --output {tmp_path}/out.nc"
    )
    assert "5 cells with data" in text
    with xr.open_dataset(tmp_path / "out.nc") as out:
        wanted = tc.interval(tc.block_maxima(values[0, :, 1], times=DAYS), 0.01).high
        assert float(out["high"].sel(return_period=100, lat=10, lon=2)) == pytest.approx(wanted)
        assert (out["high"].units, out["lat"].units) == ("mm", "degrees_north")
        assert out["status"].values[1, 2] == "no data"
    grid = run(path, "--return-period 100y --json")["grid"]["answers"]["estimate"]
    assert grid["data"][0][0][0] == pytest.approx(tc.estimate(values[0, :, 0], 1 / 36525))
    assert "year = 2009" in run(path, "--return-period 100 --block year --covariate year")


def test_help_is_short_and_follows_the_registry(capsys):
    lengths = []
    for flag in ("--help", "--help-all"):
        with pytest.raises(SystemExit):
            main([flag])
        text = capsys.readouterr().out
        assert all(name in "".join(text.split()) for name in tc.methods())
        lengths.append(text.count("\n"))
    assert lengths[0] <= 55 < lengths[1]
    assert all(info.description in text for info in tc.methods().values())


def test_abbreviations_of_the_first_release_still_work(run):
    assert run({"x": X}, "--re 50 --ra 2 --me qt --js") == run(
        {"x": X}, "--return-period 50 --rate 2 --method qt --js"
    )


@pytest.mark.parametrize(
    ("name", "low", "high"), [("back_creek.csv", 2e4, 4e4), ("arkansas_pueblo.csv", 3e4, 5e4)]
)
def test_historical_floods(run, name, low, high):
    report = run(record(name), "--return-period 100 --method gev --json")
    assert low < report["results"][0]["estimate"] < high
