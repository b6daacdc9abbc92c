"""Workbooks, Parquet, NetCDF, JSON and archives, each written by its own library."""

import gzip
import io
import json
import sys
import zipfile
from datetime import datetime, timedelta

import numpy as np
import pytest

import tailcore as tc
import tailcore.io
from tailcore.io import ReadError
from tests.support import quiet
from tests.support_io import lines, read

FLOWS = [1.234, 7.125, 3.375, 8.625]
DAYS = [datetime(2020, 1, 30) + timedelta(days=i) for i in range(4)]
RECORDS = [{"date": f"{day:%F}", "flow": flow} for day, flow in zip(DAYS, FLOWS, strict=True)]
COLUMNS = {key: [row[key] for row in RECORDS] for key in RECORDS[0]}


def is_the_record(found):
    return (found.values.tolist(), found.times.tolist(), found.doubts) == (FLOWS, DAYS, [])


@pytest.mark.parametrize(
    "text",
    [
        lines(*map(json.dumps, RECORDS)),
        lines(
            *(
                json.dumps({"at": r["date"], "data": {"flow": r["flow"], "tags": []}})
                for r in RECORDS
            )
        ),
        json.dumps(RECORDS),
        lines("// made by us", *map(json.dumps, RECORDS)),
        json.dumps(RECORDS, indent=2),
        "[" + ",\n".join(map(json.dumps, RECORDS)) + "\n]",
        json.dumps(
            {"meta": {"n": 4}, "data": [{k: str(v) for k, v in r.items()} for r in RECORDS]}
        ),
        json.dumps({"daily": COLUMNS, "box": [1, 2]}),
        json.dumps({"columns": list(COLUMNS), "data": [list(r.values()) for r in RECORDS]}),
        json.dumps({key: dict(enumerate(cells)) for key, cells in COLUMNS.items()}),
    ],
)
@pytest.mark.parametrize("column", [None, "flow"])
def test_json(text, column):
    assert is_the_record(read(text, column))


def test_json_of_bare_numbers_and_of_several_lists():
    assert read("[1, 2.5, null, 4]").values.tolist() == [1, 2.5, 4]
    runs = json.dumps({"results": [{"mean": 2, "times": [1, 3, 2]}, {"mean": 6, "times": [5, 7]}]})
    assert "results.2.times" in read(runs, "times").notes[0]
    assert read(runs, table="results.2.times").values.tolist() == [5, 7]


def test_json_lines_of_k6():
    def point(metric, value):
        data = {
            "time": "2024-01-31T15:00:00.123456789+01:00",
            "value": value,
            "tags": {"status": "200"},
        }
        return json.dumps({"type": "Point", "data": data, "metric": metric})

    definition = json.dumps({"type": "Metric", "data": {"contains": "time"}, "metric": "wait"})
    text = lines(definition, point("wait", 4.5), point("vus", 1), point("wait", 6))
    with pytest.raises(ReadError, match="where='metric=wait'"):
        read(text, "value")
    found = read(text, "data.value", where=["metric=wait", "status=200"])
    assert found.values.tolist() == [4.5, 6]
    assert found.skipped == {"metric definition": 1, "filtered row": 1}
    assert found.times[0].astype("M8[s]") == np.datetime64("2024-01-31T14:00:00")


def test_faults_in_json_lines_name_their_line():
    text = lines('{"x": 1}', '{"x": 2}', "", '{"x": 3', '{"y": 4}', '{"x": true}')
    with pytest.raises(ReadError, match="line 4"):
        read(text, "x")
    assert read(text, "x", skip_invalid=True).skipped == {"invalid row": 2, "missing value": 1}
    late = lines(*['{"a": 1}'] * 900, '{"b": 2.5}')
    assert read(late, "b").values.tolist() == [2.5]


def workbook(**sheets):
    pytest.importorskip("python_calamine")
    book = pytest.importorskip("openpyxl").Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(out := io.BytesIO())
    return out.getvalue()


def test_workbooks():
    rows = [[], [None, "Gauge 7"], [], [None, "Date", "Flow\n[m3/s]"]]
    rows += [[None, *row] for row in zip(DAYS, FLOWS, strict=True)]
    content = workbook(
        About=[["Read me"]], Data=[*rows, [None, "Total", 9]], More=[["y"], [5], [6]]
    )
    assert is_the_record(found := read(content))
    assert (found.unit, found.skipped["summary row"]) == ("m3/s", 1)
    assert "'More'" in found.notes[0]
    for options in ({"sheet": "more"}, {"sheet": 3}, {"column": "y"}):
        assert read(content, **options).values.tolist() == [5, 6]
    with pytest.raises(ReadError, match=r"no sheet 'x'.*'About', 'Data'"):
        read(content, sheet="x")
    with pytest.raises(ReadError, match="line 9"):
        read(workbook(Data=[*rows, [None, DAYS[0], "oops"]]))


def test_a_sheet_too_large_for_memory_is_refused():
    with pytest.raises(ReadError, match="column XFD"):
        read(workbook(Data=[["x"], [1], *[[]] * 9000, {"XFD": 1}]))


def test_parquet():
    arrow, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    table = {
        "t": arrow.array(DAYS, arrow.timestamp("ns", "UTC")),
        "data": [{"flow": flow, "tags": ["a"]} for flow in FLOWS],
        "kind": arrow.array(["a", "b", None, "a"]).dictionary_encode(),
        "n": [1, None, 3, 4],
    }
    parquet.write_table(arrow.table(table), out := io.BytesIO(), row_group_size=3)
    assert is_the_record(read(out.getvalue(), "flow"))
    assert read(out.getvalue(), "n", where="kind!=a").values.tolist() == [3]
    with pytest.raises(ReadError, match="damaged"):
        read(out.getvalue()[:-20], "flow")


@quiet
@pytest.mark.filterwarnings("ignore:numpy.ndarray size changed")
@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_netcdf(form, tmp_path):
    pytest.importorskip("netCDF4")
    xarray = pytest.importorskip("xarray")
    rain = np.random.default_rng(0).exponential(5, (2, 300, 3)).round(2)
    rain[0, 0, 0] = np.nan
    days = np.datetime64("2020-01-30", "ns") + np.arange(300) * np.timedelta64(1, "D")
    data = xarray.Dataset(
        {"pr": (("lat", "time", "lon"), rain, {"units": "mm"}), "flow": ("time", rain[1, :, 0])},
        {"time": days, "lat": [50.0, 51.0], "lon": [1.0, 2.0, 3.0]},
    )
    packed = {"pr": {"dtype": "i2", "scale_factor": 0.01, "_FillValue": -32767}}
    data.to_netcdf(path := tmp_path / "a.nc", format=form, encoding=packed)
    grid = tailcore.io.read(path, variable="pr")
    assert (grid.values.dims, grid.unit) == (("time", "lat", "lon"), "mm")
    assert grid.skipped == {"missing value": 1}
    levels = tc.estimate(grid, 0.001, method="qt")
    assert levels.lat.values.tolist() == [50, 51]
    assert levels[1, 2] == pytest.approx(tc.estimate(rain[1, :, 2], 0.001, method="qt"))
    assert tailcore.io.read(path, "pr", where=["lon>1.5", "time<2020-02-01"]).values.shape == (
        2,
        2,
        2,
    )
    series = read(gzip.compress(path.read_bytes()), "flow")
    assert series.values.tolist() == rain[1, :, 0].tolist()
    assert (series.times == days).all()
    with pytest.raises(ReadError, match="'pr', 'flow'"):
        tailcore.io.read(path)
    data["time"] = xarray.date_range("2000", periods=300, calendar="360_day", use_cftime=True)
    data.to_netcdf(path, format=form)
    list(reading := tailcore.io.stream(path, "pr"))
    assert reading.account.per_year() == 360


@pytest.mark.parametrize(
    ("start", "module", "extra"),
    [
        (b"PAR1\x15", "pyarrow", "parquet"),
        (b"\x89HDF", "xarray", "netcdf"),
        (b"\xd0\xcf\x11\xe0", "python_calamine", "excel"),
    ],
)
def test_a_missing_library_is_named(start, module, extra, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ReadError, match=rf"pip install 'tailcore\[{extra}\]'"):
        read(start + bytes(100))


def test_archives():
    with zipfile.ZipFile(out := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.json", json.dumps(RECORDS))
        archive.writestr("b.csv", "x\n4\n5\n")
    assert is_the_record(read(out.getvalue(), table="a"))
    assert read(out.getvalue(), table="b.csv").values.tolist() == [4, 5]
    with pytest.raises(ReadError, match=r"'a.json', 'b.csv'"):
        read(out.getvalue())


def test_merged_labels_and_errors_in_a_workbook():
    openpyxl = pytest.importorskip("openpyxl")
    rows = [["site", "year", "x"], ["a", 2001, 5], [None, None, 7], ["b", 2002, 9], [None, None]]
    book = openpyxl.load_workbook(io.BytesIO(workbook(Data=[[None, *row] for row in rows])))
    for cells in ("B2:B3", "C2:C3", "B4:B5", "D4:D5"):
        book.active.merge_cells(cells)
    book.save(out := io.BytesIO())
    groups = read(out.getvalue(), "x", by=["site", "year"], skip_invalid=True).groups
    assert [group.values.tolist() for group in groups.values()][:2] == [[5, 7], [9]]
    assert next(iter(groups)) == "a, 2001"
    content = workbook(
        About=[["Read me"]], Data=[[], [None, "x"], [None, 5], [None, "#DIV/0!"], [None, 7]]
    )
    with pytest.raises(ReadError, match=r"line 4: '#DIV/0!'.*spreadsheet error"):
        read(content)


def test_entities_in_a_workbook_are_not_expanded():
    levels = "".join(f'<!ENTITY e{i + 1} "{f"&e{i};" * 10}">' for i in range(12))
    source = zipfile.ZipFile(io.BytesIO(workbook(Data=[["x"], [5], [777], [6]])))
    with zipfile.ZipFile(out := io.BytesIO(), "w") as archive:
        for name in source.namelist():
            text = source.read(name).decode()
            if "worksheets" in name:
                text = f'<!DOCTYPE a [<!ENTITY e0 "1">{levels}]>' + text.replace("777", "&e12;")
            archive.writestr(name, text)
    with pytest.raises(ReadError, match="entities"):
        read(out.getvalue())


def test_old_dates_odd_columns_and_long_identifiers_in_parquet():
    arrow, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    pandas = pytest.importorskip("pandas")
    days = [day.replace(year=1600) for day in DAYS]
    frame = pandas.DataFrame({"flow": FLOWS, "band": pandas.interval_range(0, 4)})
    table = arrow.Table.from_pandas(frame).append_column("t", arrow.array(days))
    table = table.append_column("id", arrow.array([2**53, 2**53 + 1, None, 2**53]))
    parquet.write_table(table, out := io.BytesIO(), use_deprecated_int96_timestamps=True)
    assert read(out.getvalue(), "flow").times.tolist() == days
    assert read(out.getvalue(), "flow", where=f"id={2**53 + 1}").values.tolist() == FLOWS[1:2]


@pytest.mark.filterwarnings("ignore:.*epoch")
@pytest.mark.parametrize("start", ["1950-01-01", "1969-12-30", "1971-01-01", "2020-01-01"])
@pytest.mark.parametrize("orient", ["columns", "split", "index", "table", "records"])
def test_json_of_pandas(start, orient):
    pandas = pytest.importorskip("pandas")
    series = pandas.Series(FLOWS, pandas.date_range(start, periods=4, name="date"), name="flow")
    frame = series.reset_index() if orient == "records" else series.to_frame()
    for data in (frame, series) if orient in ("split", "index") else (frame,):
        found = read(data.to_json(orient=orient))
        assert (found.values.tolist(), found.times.tolist()) == (FLOWS, series.index.tolist())


@pytest.mark.parametrize(("unit", "ticks"), [("ms", 10**3), ("us", 10**6), ("ns", 10**9)])
def test_dates_of_pandas_around_1970(unit, ticks):
    index = [86_400 * ticks * day for day in range(-1300 if unit == "us" else -92, 50)]
    frame = {"columns": ["x"], "index": index, "data": [[i % 7 + 0.5] for i in range(len(index))]}
    assert read(json.dumps(frame)).times[-1] == np.datetime64("1970-02-19")
