"""The columns beside the values: dates, conditions, groups, flags, limits and covariates."""

from datetime import datetime, timedelta

import numpy as np
import pytest

import tailcore as tc
import tailcore.io
from tailcore.io import ReadError, as_flags
from tailcore.io.text import _table
from tests.support import quiet, record
from tests.support_io import lines, read, streamed

RAIN = np.random.default_rng(0).exponential(5, 800).round(1)
DAYS = [datetime(1998, 12, 1) + timedelta(days=i) for i in range(len(RAIN))]


def table(header, form, moments=DAYS):
    def stamp(day):
        seconds = int((day - datetime(1970, 1, 1)).total_seconds())
        return day.strftime(form.replace("EPOCH", str(seconds)))

    return lines(
        header, *(f"{stamp(day)}{value}" for day, value in zip(moments, RAIN, strict=False))
    )


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("date,rain", "%Y-%m-%d,"),
        ("DATE,rain", "%Y%m%d,"),
        ("STATIONS_ID;MESS_DATUM;rain", "44;%Y%m%d;"),
        ("# STN,YYYYMMDD,rain\n", "260,%Y%m%d,"),
        ("when,rain", "%Y%m%d,"),
        ("", "%Y%m%d "),
        ("", "%Y %m %d "),
        ("date,rain", "%m/%d/%y,"),
        ("Datum;rain", "%d.%m.%y;"),
        ("date,rain", "%d-%b-%y,"),
        ("date,rain", "%Y%j,"),
        ("Year,Month,Day,rain", "%Y,%m,%d,"),
        ("Year,Month,Day,rain", "%Y,%b,%d,"),
        ("Tag;Monat;Jahr;rain", "%d;%m;%Y;"),
        ("Année;Mois;Jour;rain", "%Y;%m;%d;"),
        ("Año,Mes,Día,rain", "%Y,%m,%d,"),
        ("År;Månad;Dag;rain", "%Y;%m;%d;"),
        ("YY MM DD rain", "%y %m %d "),
        ("year,doy,rain", "%Y,%j,"),
        ("year,day,rain", "%Y,%j,"),
        ("timestamp,rain", "EPOCH,"),
        ("timeStamp,rain", "EPOCH000,"),
        ("time,rain", "EPOCH000000000,"),
    ],
)
def test_dates_as_agencies_write_them(header, form):
    found = read(table(header, form))
    assert found.values.tolist() == RAIN.tolist()
    assert (found.times.tolist(), found.doubts) == (DAYS, [])


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("date,time,rain", "%d/%m/%Y,%H:%M,"),
        ("t rain", "%Y-%m-%d %H:%M "),
        ("date,hour,rain", "%Y%m%d,%H,"),
        ("MESS_DATUM,rain", "%Y%m%d%H,"),
        ("year,month,day,hour,min,rain", "%Y,%m,%d,%H,%M,"),
        ("t,rain", "%Y-%m-%dT%H:%M:%SZ,"),
        ("t,rain", "%d.%m.%Y %H:%M,"),
        ("ts,rain", "EPOCH,"),
        ("ts,rain", "EPOCH000000000,"),
    ],
)
def test_times_of_day_also_through_the_compiled_parser(header, form, monkeypatch):
    monkeypatch.setattr(_table, "_OPENING_ROWS", 20)
    monkeypatch.setattr(_table, "_ENDING", 100)
    hours = [datetime(2021, 3, 1) + timedelta(hours=i) for i in range(len(RAIN))]
    assert read(table(header, form, hours), "rain").times.tolist() == hours


@pytest.mark.kernel
@pytest.mark.parametrize("unit", ["D", "m", "s", "us"])
def test_the_compiled_parser_has_numpys_calendar(unit):
    ticks = np.sort(np.random.default_rng(0).integers(-(10**16), 10**16, 8000))
    times = ticks.astype("M8[us]").astype(f"M8[{unit}]")
    cells = times.astype(str).tolist()
    cells[4000] = "1900-02-29"
    found = read(lines("t,x", *(f"{cell},{i % 7}" for i, cell in enumerate(cells))))
    assert np.flatnonzero(found.times != times).tolist() == [4000]
    assert np.isnat(found.times[4000])


@pytest.mark.parametrize(
    ("name", "cells", "options", "second"),
    [
        ("water year", ["2000-01", "2001-02", "2002-03"], {}, "2001-01-01"),
        ("year", ["2001.0", "2001.5", "2002.0"], {}, "2001-07-02T12"),
        ("month", ["199011", "199012", "199101"], {}, "1990-12-01"),
        ("date", ["36892", "36893", "36894"], {"date_format": "excel"}, "2001-01-02"),
        ("date", ["1913-00-00", "1914-03-00", "1915-01-05"], {}, "1914-03-01"),
    ],
)
def test_rarer_dates(name, cells, options, second):
    text = lines(f"{name},x", *(f"{cell},{x}" for cell, x in zip(cells, RAIN, strict=False)))
    assert read(text, **options).times[1] == np.datetime64(second)


def test_a_measurement_is_not_taken_for_a_date():
    assert read(lines("year,mm", "2001,3", "2002,9", "2003,5")).values.tolist() == [3, 9, 5]
    durations = [1_200_000_000, 3_100_000_000, 900_000_000, 2_000_000_000, 700_000_000]
    found = read(lines("time", *durations))
    assert (found.values.tolist(), found.times) == (durations, None)


def test_ambiguous_dates_give_a_doubt_or_an_error_with_the_option():
    text = lines("date,x", "01/02/2024,1", "03/04/2024,5", "02/07/2024,2")
    found = read(text)
    assert found.times is None
    assert "date_order='day-first'" in found.doubts[0]
    with pytest.raises(ReadError, match="line 2"):
        read(text, time="date")
    assert read(text, date_order="day-first").times[1] == np.datetime64("2024-04-03")
    assert read(text, date_format="%m/%d/%Y").times[1] == np.datetime64("2024-03-04")


def test_a_date_that_cannot_be_read_costs_no_value():
    found = read(lines("date,x", "1913-00-00,1", "1914-02-30,5", "1915-02-07,2", "1916-02-07,3"))
    assert found.times.astype("M8[D]").astype(str).tolist()[:2] == ["1913-01-01", "NaT"]
    assert len(found.values) == 4
    assert "line 3" in found.doubts[0]


def test_the_rate_comes_from_the_dates():
    weekdays = [day for day in DAYS if day.weekday() < 5]
    assert streamed(table("date,rain", "%Y%m%d,"))[2].per_year() == pytest.approx(365.25, 1e-3)
    assert streamed(table("date,rain", "%F,", weekdays))[2].per_year() == pytest.approx(261, 5e-3)
    level = tc.estimate(read(table("date,rain", "%Y%m%d,")), tc.ReturnLevel(10, unit="year"))
    assert level == pytest.approx(tc.estimate(RAIN, tc.ReturnLevel(10, rate=365.25)), 1e-3)


K6 = lines(
    "metric_name,timestamp,metric_value,status",
    *(
        f"{name},{1_700_000_000 + i},{value},{500 if i == 3 else 200}"
        for i in range(30)
        for name, value in (("http_reqs", 1), ("http_req_duration", RAIN[i]))
    ),
)


def test_several_metrics_are_refused_until_one_is_chosen():
    with pytest.raises(ReadError) as caught:
        read(K6, "metric_value")
    assert "--where metric_name=http_reqs" in as_flags(caught.value)
    assert "by='metric_name'" in str(caught.value)
    found = read(K6, "metric_value", where="metric_name=http_req_duration")
    assert (found.values.tolist(), found.skipped) == (RAIN[:30].tolist(), {"filtered row": 30})
    assert "'500' on 1 row" in found.notes[0]
    groups = read(K6, "metric_value", by="metric_name").groups
    assert list(groups) == ["http_reqs", "http_req_duration"]
    assert groups["http_req_duration"].times.tolist() == found.times.tolist()


@pytest.mark.parametrize(
    ("where", "expected"),
    [
        ("k=a", [1, 4]),
        (["k=a", "k = c"], [1, 3, 4]),
        ({"k": ["a", "c"], "code": 200}, [1, 3]),
        ("k!=a", [2, 3]),
        ("code<500", [1, 2, 3]),
        ("code=200.0", [1, 3]),
        (["x>1", "x<=3"], [2, 3]),
        ("date>=2020-02-01", [3, 4]),
    ],
)
def test_conditions(where, expected):
    rows = ["2020-01-01,a,200,1", "2020-01-31,b,404,2", "2020-02-01,c,200,3", "2020-03-01,a,500,4"]
    assert read(lines("date,k,code,x", *rows), "x", where=where).values.tolist() == expected


def test_conditions_follow_the_files_decimal_mark():
    text = lines("depth;x", "4,500;1,5", "12,250;2,5", "1.200,5;3,5")
    assert read(text, "x", where="depth>10").values.tolist() == [2.5, 3.5]


def test_a_row_of_totals_does_not_hide_the_dates():
    text = table("Year,Month,Day,rain", "%Y,%m,%d,", DAYS[:50]) + "Total,320,700,250\n"
    assert read(text).times.tolist() == DAYS[:50]


@quiet
def test_groups_are_a_batch():
    found = read(lines("k,x", *(f"{'aab'[i % 3]},{x}" for i, x in enumerate(RAIN))), by="k")
    apart = [tc.estimate(group, 0.001, method="qt") for group in found.groups.values()]
    assert tc.estimate(found, 0.001, method="qt") == pytest.approx(apart)


def test_stacked_series_raise_a_doubt():
    rows = [f"{site},{2000 + i},{RAIN[i]}" for site in "AB" for i in range(20)]
    assert "by='station'" in read(lines("station,year,x", *rows)).doubts[0]
    assert not read(lines("station,year,x", *rows), by="station").doubts
    assert "start again at line 22" in read(lines("k,year,x", *rows), time="year").doubts[0]
    mixed = [
        f"{kind},{RAIN[i] + shift}" for i in range(20) for kind, shift in (("a", 0), ("b", 900))
    ]
    assert "by='k'" in read(lines("k,x", *mixed)).doubts[0]
    turns = [f"{DAYS[i // 2]:%F},{'ab'[i % 2]},{RAIN[i]}" for i in range(40)]
    assert "by='k'" in read(lines("date,k,x", *turns)).doubts[0]
    assert not read(lines("k,x", *(f"{'ab'[i % 2]},{RAIN[i]}" for i in range(99)))).doubts


def test_buoy_codes_depend_on_the_column():
    text = lines(
        "#YY  MM DD hh mm WDIR  WVHT   PRES",
        "#yr  mo dy hr mn degT     m    hPa",
        "2021 03 01 00 50   99  3.18  999.0",
        "2021 03 01 01 50  999 99.00 9999.0",
        "2021 03 01 02 50  120    MM 1010.5",
        "2021 03 01 03 50  130  1.25 1011.5",
    )
    waves = read(text, "WVHT")
    assert (waves.values.tolist(), waves.unit) == ([3.18, 1.25], "m")
    assert waves.times[1] == np.datetime64("2021-03-01T03:50")
    assert read(text, "WDIR").values.tolist() == [99, 120, 130]
    assert read(text, "PRES").values.tolist() == [999, 1010.5, 1011.5]


def test_rejected_water_years_are_left_out():
    text = lines(
        *("[STATION NUMBER]", "1", "[END]", "[AM Details]", "Year Type,Water Year,Oct", "[END]"),
        *("[AM Rejected]", "1971,1972", "1975,1975", "[END]", "[AM Values]"),
        *("30 Sep 1971, 1.000, 2.1", "12 Nov 1971, 2.000, 2.1", "03 Feb 1973, 3.000, 2.1"),
        *(
            "01 Oct 1973, 4.000,-9999",
            "05 Jan 1975, 5.000, 2.2",
            "05 Jan 1976, 6.000, 2.3",
            "[END]",
        ),
    )
    found = read(text)
    assert (found.values.tolist(), found.skipped) == ([1, 4, 5], {"rejected value": 3})
    assert "rejected" in found.notes[0]
    assert read(text, "stage").values.tolist() == [2.1, 2.2]


@pytest.mark.parametrize("censored", ["late", "status=timeout", "ms>=60"])
def test_flags_of_censoring(censored):
    text = lines("ms,late,status", "5,0,ok", "60,1,timeout", "NA,0,ok", "7,false,ok")
    found = read(text, "ms", censored=censored)
    assert (found.values.tolist(), found.censored.tolist()) == ([5, 60, 7], [False, True, False])


def parts(data):
    return [part.tolist() for part in (data._uncensored, data._left, data._right, data._interval)]


def test_limits_become_censored_data():
    cells = read(
        lines("x,z", "<5,1", "7.5,2", ">60,3", "10-20,4", "8,5"), "x", censored=True, covariates="z"
    )
    assert parts(cells.values) == [[7.5, 8], [5], [60], [[10, 20]]]
    assert cells.covariates["z"].tolist() == [2, 5, 1, 3, 4]
    remarks = read(lines("x,remark", "5,<", "7.5,", "60,>"), censored="remark")
    assert parts(remarks.values) == [[7.5], [5], [60], []]
    text = lines("year,lower,upper", "1900,0,50", "1901,7,7", "1902,10,20", "1903,60,", "1904,,")
    assert parts(read(text).values) == [[7], [50], [60], [[10, 20]]]
    assert parts(read(text, bounds=(2, 3)).values) == parts(read(text).values)
    with pytest.raises(ReadError, match="line 2: no value lies between"):
        read(text, bounds=("upper", "lower"))
    with pytest.raises(ReadError, match="censored='status=ok'"):
        read(lines("ms,status", "5,ok", "6,timeout"), censored="status")


def test_covariates_follow_the_values():
    found = read(
        lines("year,x,soi", "1900,5,.5", "1901,,.25", "1902,7,-1"), covariates=["year", "soi"]
    )
    assert {k: v.tolist() for k, v in found.covariates.items()} == {
        "year": [1900, 1902],
        "soi": [0.5, -1],
    }
    assert found.times.astype("M8[Y]").astype(str).tolist() == ["1900", "1902"]


@quiet
@pytest.mark.parametrize(
    ("name", "counts"),
    [("back_creek.csv", [56, 28, 0, 0]), ("arkansas_pueblo.csv", [81, 755, 0, 4])],
)
def test_historical_floods(name, counts):
    assert [len(part) for part in parts(tailcore.io.read(record(name)).values)] == counts
