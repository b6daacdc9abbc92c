"""The files of the USGS and of GHCN-Daily, with what their codes mean."""

import numpy as np
import pytest

from tailcore.io import ReadError
from tests.support_io import lines, read


def rdb(header, *rows):
    formats = "\t".join(["8s"] * (2 + len(header)))
    body = ("\t".join(["USGS", "0123", *map(str, row)]) for row in rows)
    return lines("# USGS", "\t".join(["agency_cd", "site_no", *header]), formats, *body)


def peaks(*rows):
    return rdb(["peak_dt", "peak_va", "peak_cd", "year_last_pk"], *rows)


GAUGED = [("1910-03-01", 50, "", ""), ("1910-11-05", 20, "4", ""), ("1913-03-01", 70, "2,8", "")]


def test_peaks_that_are_limits():
    found = read(text := peaks(*GAUGED))
    assert found.peaks[["year", "low", "high", "perception"]].tolist() == [
        (1910, 50, 50, 0),
        (1911, -np.inf, 20, 20),
        (1913, 70, np.inf, 0),
    ]
    assert (found.values._left.tolist(), found.values._right.tolist()) == ([20], [70])
    assert read(text, censored="none").values.tolist() == [50, 20, 70]


def test_historic_peaks_speak_for_the_years_around_them():
    text = peaks(
        ("1903-00-00", 900, "7,Bm", 1900),
        ("1905-06-01", "", "7", ""),
        ("1907-06-00", 400, "Bd,7", ""),
        *GAUGED,
    )
    found = read(text)
    below = found.peaks[found.peaks["historic"] & (found.peaks["code"] == "")]
    assert dict(below[["year", "high"]].tolist()) == {
        **dict.fromkeys([1901, 1902], 900),
        **dict.fromkeys([1904, 1906, 1908, 1909], 400),
    }
    assert (below["perception"] == below["high"]).all()
    assert found.peaks[found.peaks["low"] == 900]["perception"].tolist() == [400]
    assert (found.values._uncensored.tolist(), found.doubts) == ([900, 400, 50], [])
    assert len(read(text, by="site_no").groups["0123"].peaks) == len(found.peaks) == 11
    assert read(text, where="peak_dt>=1910-01-01").peaks["year"].tolist() == [1910, 1911, 1913]


def test_the_autumn_clock_change():
    clocks = [("00:30", "EDT"), ("01:00", "EDT"), ("01:30", "EDT"), ("01:00", "EST")]
    text = rdb(
        ["datetime", "tz_cd", "flow"],
        *((f"2020-11-01 {clock}", zone, 5 + i * i) for i, (clock, zone) in enumerate(clocks)),
    )
    steps = np.arange(4) * np.timedelta64(30, "m")
    assert (read(text, "flow").times == np.datetime64("2020-11-01T04:30") + steps).all()
    assert (read(text, "flow", utc=False).times == np.datetime64("2020-10-31T23:30") + steps).all()


def test_ghcn():
    def month(element, *values, flag=" "):
        fields = [f"{value:5} {flag}7" for value in values] + ["-9999   "] * (31 - len(values))
        return f"USC00999999200102{element}" + "".join(fields)

    text = lines(month("PRCP", 0, 125, -9999, 7), month("TMAX", -15, 301, flag="X"))
    rain = read(text, "prcp")
    assert (rain.values.tolist(), rain.unit, rain.doubts) == ([0, 12.5, 0.7], "mm", [])
    assert (rain.skipped["missing value"], rain.times[2]) == (25, np.datetime64("2001-02-04"))
    assert "2 values that failed" in read(text, "TMAX").doubts[0]
    assert [group.unit for group in read(text, by="element").groups.values()] == ["mm", "\xb0C"]
    with pytest.raises(ReadError, match="'PRCP', 'TMAX'"):
        read(text)
