"""Dates as text, the times of each library, and the rate that they give."""

import datetime
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tailcore import dates
from tailcore._series.timeline import timeline_along, timeline_of_index
from tests.support import record, seeded

kernel = pytest.mark.kernel
HOUR, MINUTE = np.timedelta64(1, "h"), np.timedelta64(1, "m")


def span(first, last, unit="D"):
    return np.arange(first, last, dtype=f"M8[{unit}]")


def month_of(times):
    return times.astype("M8[M]").astype(int) % 12 + 1


def written(times, pattern):
    return [time.strftime(pattern) for time in times.astype("M8[us]").tolist()]


DAYS = span("1990", "2010")
WORKING = DAYS[np.is_busday(DAYS)]


@kernel
@pytest.mark.parametrize(
    "text",
    [
        "2024-01-31 13:30",
        " 2024-01-31T13:30:00.000000000Z ",
        "2024-01-31T15:00+01:30",
        "2024-01-31 08:30:00 -0500",
        "2024-01-31 14:30 UTC+1",
        "2024/1/31 13:30",
        "31/01/2024 13:30",
        "1/31/2024 1:30 PM",
        "1/31/2024, 1:30\u202fp.m.",
        "31.01.2024 13:30:00",
        "31. 1. 2024 14:30 MEZ",
        "31.01.24 13:30",
        "31-Jan-24 13:30",
        "2024-Jan-31 13:30",
        "31JAN2024:13:30:00",
        "January 31st, 2024 at 13:30",
        "Wed, 31 Jan 2024 13:30:00 GMT",
        "Wed Jan 31 08:30:00 EST 2024",
        "31/Jan/2024:06:30:00 -0700",
        "31. JÄNNER 2024 um 13:30 Uhr",
        "31 janv. 2024 13:30",
        "31 de enero de 2024 13:30",
        "31 stycznia 2024 13:30",
        "2024-031T13:30",
        "20240131T133000Z",
        "20240131 1330",
        "2024013113:30",
    ],
)
def test_one_moment_written_in_many_ways(text):
    assert dates.is_date(text)
    for cells in ([text], np.array([text]), np.array([text], dtype=object)):
        assert dates.parse(cells)[0] == np.datetime64("2024-01-31T13:30")


@kernel
@pytest.mark.parametrize(
    ("cell", "meaning"),
    [
        ("1998", "1998-01-01"),
        ("199802", "1998-02-01"),
        ("1998032", "1998-02-01"),
        ("19980201", "1998-02-01"),
        ("31011998", "1998-01-31"),
        ("1998020112", "1998-02-01T12"),
        ("199802011230", "1998-02-01T12:30"),
        ("19980201123015", "1998-02-01T12:30:15"),
        ("1700000000", "2023-11-14T22:13:20"),
        ("1701010100", "2023-11-26T14:48:20"),
        ("1700000000.25", "2023-11-14T22:13:20.25"),
        ("1700000000250", "2023-11-14T22:13:20.25"),
        ("1700000000250000", "2023-11-14T22:13:20.25"),
        ("1700000000250000000", "2023-11-14T22:13:20.25"),
        ("-315619200", "1960-01-01"),
    ],
)
def test_numbers_mean_the_same_as_text_or_as_numbers(cell, meaning):
    assert not dates.is_date(cell)
    number = float(cell) if "." in cell else int(cell)
    for cells in ([cell], np.array([cell], "S"), [number]):
        assert dates.parse(cells)[0] == np.datetime64(meaning)


@kernel
@pytest.mark.parametrize(
    ("cell", "format", "meaning"),
    [
        ("1998-02", None, "1998-02"),
        ("02/1998", None, "1998-02"),
        ("1998M02", None, "1998-02"),
        ("1998-Q2", None, "1998-04"),
        ("Feb-98", None, "1998-02"),
        ("AOÛT 1998", None, "1998-08"),
        ("1er juil. 1998", None, "1998-07"),
        ("1. marraskuuta 1998", None, "1998-11"),
        ("1998-01-31 24:00", None, "1998-02"),
        ("1/1/1998 12 AM", None, "1998"),
        ("01/02/03", "year-first", "2001-02-03"),
        ("01/02/03", "month-first", "2003-01-02"),
        ("86400", "epoch-s", "1970-01-02"),
        ("45322.5625", "excel", "2024-01-31T13:30"),
    ],
)
def test_partial_dates_and_named_formats(cell, format, meaning):
    assert dates.parse([cell], format)[0] == np.datetime64(meaning)


@kernel
@pytest.mark.parametrize(
    "text",
    [
        *["", "May", "12.5", "2024.01", "1-2", "1.234.567", "1 000 000", "10.0.0.1", "13:30"],
        *["Jan 15", "jui 1998", "2024-01-31 5.2", "2024-01-31x", "1/2-2024", "1998,5", "9" * 40],
    ],
)
def test_other_things_are_not_dates(text):
    assert not dates.is_date(text)
    assert np.isnat(dates.parse(["2024-01-31", text])).tolist() == [False, True]


@kernel
def test_impossible_dates_are_not_moved_to_possible_ones():
    cells = ["1900-02-29", "2024-04-31", "2024-13-01", "2023-366", "2024-01-31 24:01", "19980230"]
    assert np.isnat(dates.parse([*cells, "2024-01-01 10:60", "a\0b", None])).all()
    assert np.isnat(dates.parse([19980101, np.nan, np.inf, 1e300, 19980101.5, 19980102])).sum() == 4


@kernel
@pytest.mark.parametrize(
    "pattern",
    ["%Y%m%d", "%y%m%d", "%Y%j", "%d/%m/%y", "%m/%d/%y", "%y/%m/%d", "%d%m%Y", "%b %d %Y"],
)
def test_a_column_settles_its_own_format(pattern):
    for days in (DAYS, span("2001", "2012")):
        np.testing.assert_array_equal(dates.parse(written(days, pattern)), days)


@kernel
@seeded(300)
@given(st.datetimes(datetime.datetime(1000, 1, 2), datetime.datetime(9999, 12, 30)), st.data())
def test_iso_agrees_with_the_standard_library(moment, data):
    offset = datetime.timedelta(minutes=data.draw(st.integers(-720, 840)))
    text = moment.replace(tzinfo=datetime.timezone(offset)).isoformat()
    assert dates.parse([text])[0] == np.datetime64(moment - offset)
    assert dates.parse([text], utc=False)[0] == np.datetime64(moment)


@kernel
@seeded(300)
@given(st.lists(st.text("0123456789-/.:+ TZapmJanQ\0é", max_size=30), min_size=1, max_size=4))
def test_any_text_is_a_date_in_range_or_none(cells):
    for format in dates.FORMATS:
        times = dates.parse(cells, format, first_year=1950)
        assert len(times) == len(cells)
        assert (np.abs(times[~np.isnat(times)].astype("M8[Y]").astype(int)) <= 8031).all()


def test_ambiguity_names_the_cell_and_leaves_the_parser_as_it_was():
    parser, cells = dates.Parser(), written(span("2020-01-01", "2020-01-14"), "%m/%d/%Y")
    assert parser.read(cells[:1])[0] == np.datetime64("2020-01-01")
    with pytest.raises(dates.AmbiguousDateError, match="format='day-first' or") as caught:
        parser.read(cells[:12])
    error = pickle.loads(pickle.dumps(caught.value))
    assert (error.position, error.text, error.argument) == (1, "01/02/2020", "format")
    assert (error.choices, parser.format) == (("day-first", "month-first"), None)
    parser.read(cells)
    assert parser.read(["02/03/2020", "31/01/2020"]).astype("M8[D]").tolist() == [
        datetime.date(2020, 2, 3),
        None,
    ]


def test_two_digit_years_stay_in_one_piece():
    for first, last in [("1950", "2020"), ("1914", "1999")]:
        days = span(first, last, "M").astype("M8[D]") + 14
        np.testing.assert_array_equal(dates.parse(written(days, "%d.%m.%y")), days)
        years = days.astype("M8[Y]").astype(int) + 1970
        np.testing.assert_array_equal(dates.from_parts(years % 100, month_of(days), 15), days)
    assert dates.parse(["31.01.98"], first_year=1850)[0] == np.datetime64("1898-01-31")
    century = written(span("1890", "2000", "Y"), "%d.%m.%y")
    with pytest.raises(dates.AmbiguousDateError, match="first_year=1890 or 1990"):
        dates.parse(century)
    parser = dates.Parser()
    parser.read(century[24:30])
    with pytest.raises(dates.AmbiguousDateError, match="first_year=1814 or 1914"):
        parser.read(century[30:])


def test_dates_from_parts():
    times = DAYS + 13 * HOUR + 30 * MINUTE
    year, month, day, nth = (np.array(written(DAYS, f"%{c}"), dtype=int) for c in "Ymdj")
    np.testing.assert_array_equal(dates.from_parts(year, month, day, 13, 30), times)
    np.testing.assert_array_equal(dates.from_parts(year, day_of_year=nth + 0.5625), times)
    np.testing.assert_array_equal(dates.from_parts(year, written(DAYS, "%b"), day), DAYS)
    assert dates.from_parts(1999, 12, 31, 24) == np.datetime64("2000")
    impossible = dates.from_parts([1999, 1999, np.nan, 1999.5, 1e300], [2, 13, 1, 1, 1], 29)
    assert np.isnat([*impossible, dates.from_parts(1999, day_of_year=366)]).all()
    with pytest.raises(ValueError, match="one or the other"):
        dates.from_parts(1999, 1, day_of_year=3)


def some_of(times, share):
    return times[np.random.default_rng(0).random(len(times)) < share]


def at(days, minutes):
    return (days[:, None] + np.asarray(minutes) * MINUTE).ravel()


def in_months(times, *months):
    return times[np.isin(month_of(times), months)]


HOLIDAYS = [f"{y}-{day}" for y in range(1990, 2010) for day in ("01-01", "07-04", "12-25", "12-26")]
TRADING = DAYS[np.is_busday(DAYS, holidays=HOLIDAYS)]
SESSION = np.arange(570, 960, 5)
EVENTS = np.sort(np.random.default_rng(0).choice(at(DAYS, np.arange(0, 1440, 60)), 1200))
MONTHS = span("1990", "2010", "M")
SCHEDULES = {
    "daily, with gaps": (some_of(np.delete(DAYS, slice(900, 2000)), 0.7), 365.25),
    "hourly, with gaps": (some_of(span("2000", "2002", "h"), 0.8), 8766),
    "weekly": (some_of(DAYS[::7], 0.9), 365.25 / 7),
    "monthly": (some_of(MONTHS, 0.9), 12),
    "every 30 days": (DAYS[::30], 365.25 / 30),
    "every 400 days": (DAYS[::400], 365.25 / 400),
    "working days": (WORKING, 365.25 * 5 / 7),
    "working days, with an outage": (np.delete(WORKING, slice(900, 2000)), 365.25 * 5 / 7),
    "working days, in UTC": (
        WORKING - HOUR * (np.arange(len(WORKING)) // 5 % 52 > 21),
        365.25 * 5 / 7,
    ),
    "trading days": (TRADING, len(TRADING) / 20),
    "trading hours": (at(TRADING, SESSION), len(TRADING) * len(SESSION) / 20),
    "ten days of trading hours": (at(WORKING[:10], SESSION), len(SESSION) * 365.25 * 5 / 7),
    "daylight hours": (at(DAYS, np.arange(360, 1080, 60)), 12 * 365.25),
    "three readings a day": (at(DAYS, [420, 840, 1260]), 3 * 365.25),
    "twice a week": (DAYS[np.is_busday(DAYS, "Mon Thu")], 365.25 * 2 / 7),
    "summers": (in_months(DAYS, 6, 7, 8), 92),
    "two summers": (in_months(DAYS[:730], 6, 7, 8), 92),
    "summers, some missing": (np.delete(in_months(DAYS, 6, 7, 8), slice(200, 600)), 92),
    "winters": (in_months(DAYS, 12, 1, 2), 90.25),
    "summer months": (in_months(MONTHS, 6, 7, 8), 3),
    "spring and autumn": (in_months(DAYS, 4, 5, 9, 10), 122),
    "summer hours": (in_months(span("2000", "2005", "h"), 6, 7, 8), 92 * 24),
    "one long outage": (np.delete(DAYS[:450], slice(150, 240)), 365.25),
    "three campaigns": (DAYS[np.r_[0:30, 900:930, 2100:2130]], 365.25),
    "events": (EVENTS, 60),
    "summer events": (in_months(EVENTS[:240], 6, 7), len(in_months(EVENTS[:240], 6, 7)) / 4),
}


@pytest.mark.parametrize("name", SCHEDULES)
def test_rate_of_a_schedule(name):
    times, per_year = SCHEDULES[name]
    spacing = dates.Spacing(times)
    close = 0.07 if name == "summer events" else 0.01 if "and" in name or "events" in name else 1e-3
    assert spacing.rate_per("year") == pytest.approx(per_year, rel=close)
    assert (spacing.is_regular, spacing.is_yearly) == ("events" not in name, False)
    for rows in (times, times[::-1]):
        in_chunks = dates.Spacing()
        for chunk in np.array_split(rows, 7):
            in_chunks.update(chunk)
        assert in_chunks.rate_per() == pytest.approx(spacing.rate_per(), rel=1e-12)
    shuffled = np.random.default_rng(0).permutation(times)
    assert dates.Spacing(shuffled).rate_per() == pytest.approx(spacing.rate_per(), rel=1e-12)


@pytest.mark.parametrize(("share", "seasonal"), [(0.5, 0), (0.05, 0), (0.05, 2)])
def test_days_above_a_threshold_are_events_though_most_follow_each_other(share, seasonal):
    weather = np.convolve(np.random.default_rng(0).normal(size=len(DAYS)), np.ones(9) / 3, "same")
    weather += seasonal * np.sin(np.arange(len(DAYS)) * 2 * np.pi / 365.25)
    days = DAYS[weather > np.quantile(weather, 1 - share)]
    assert np.mean(np.diff(days).astype(int) == 1) > 0.5
    assert dates.Spacing(days).rate_per() == pytest.approx(share * 365.25, rel=0.05)


def test_chunks_that_interleave():
    shuffled = np.random.default_rng(0).permutation(some_of(DAYS, 0.8))
    assert dates.Spacing(shuffled[:999]).update(shuffled[999:]).rate_per() == 365.25
    twice = dates.Spacing(np.tile(DAYS, 2)).rate_per()
    assert dates.Spacing(DAYS).update(DAYS).rate_per() == twice == pytest.approx(730.5, rel=1e-3)


def test_memory_does_not_grow_with_the_rows():
    second, sizes = np.datetime64("2024-01-01T00:00:00", "us"), []
    spacing = dates.Spacing()
    for chunk in range(20):
        spacing.update(second + np.arange(10_000 * chunk, 10_000 * (chunk + 1)) * 1000)
        sizes.append(len(pickle.dumps(spacing)))
    assert sizes[-1] < sizes[0] + 200
    assert spacing.rate_per("second") == pytest.approx(1000)


def test_units_and_words():
    daily = dates.Spacing(DAYS)
    rates = [daily.rate_per(unit) for unit in ("year", "month", "week", "day", "hour")]
    assert rates == pytest.approx([365.25, 30.4375, 7, 1, 1 / 24])
    assert {name: str(dates.Spacing(SCHEDULES[name][0])) for name in WORDS} == WORDS
    with pytest.raises(ValueError, match="unit"):
        daily.rate_per("fortnight")
    with pytest.raises(ValueError, match="all equal"):
        dates.Spacing(DAYS[[0, 0]]).rate_per()


WORDS = {
    "hourly, with gaps": "1 hour apart",
    "trading hours": "5 minutes apart, 78 a day, on 5 days of the week",
    "summer months": "1 month apart, for 3 months of the year",
    "events": "irregular, about 60 a year",
}


def test_annual_peaks_are_yearly_and_events_at_that_rate_are_not():
    rng = np.random.default_rng(0)
    water_years = span("1950", "2010", "Y").astype("M8[D]") - 92
    for _ in range(30):
        peaks = (water_years + rng.integers(0, 365, 60))[rng.random(60) < 0.8]
        assert dates.Spacing(peaks).is_yearly
        assert dates.Spacing(peaks).rate_per() == 1
        assert not dates.Spacing(water_years[0] + rng.integers(0, 60 * 365, 60)).is_yearly
    assert not dates.Spacing(span("1900", "2000", "Y")[::2]).is_yearly


@pytest.mark.parametrize(
    ("name", "mark", "column", "per_year"),
    [
        ("usgs_wabash_03335500_peaks.rdb", "USGS", 2, 1),
        ("noaa_battery_annual_max.csv", ("19", "20"), 0, 1),
    ],
)
def test_rate_of_a_real_record(name, mark, column, per_year):
    lines = record(name).read_text().replace("\t", ",").splitlines()
    times = dates.parse([line.split(",")[column] for line in lines if line.startswith(mark)])
    assert dates.Spacing(times).rate_per() == pytest.approx(per_year, rel=2e-3)


@pytest.mark.parametrize("unit", ["D", "h", "s", "ms", "ns", "10us"])
def test_any_unit_and_byte_order(unit):
    days = span("1700", "2200").astype(f"M8[{unit}]")
    for times in (days, days.astype(days.dtype.newbyteorder())):
        assert timeline_of_index(times).rate_per("year") == 365.25


def test_labels_that_are_not_dates_have_no_timeline():
    pd = pytest.importorskip("pandas")
    labels = [["a", "b"], ["1990", "1991"], ["01646500", "03335500"], [1990, 1991], [None], []]
    labels += [list(range(19900101, 19900120)), list(range(19900101, 19900220))]
    for index in [*map(pd.Index, labels), pd.MultiIndex.from_product(labels[:2]), None]:
        assert timeline_of_index(index) is None
    assert timeline_along(np.ones(3), 0) is None


def test_a_timeline_takes_unsorted_repeated_and_missing_dates():
    pd = pytest.importorskip("pandas")
    index = pd.DatetimeIndex([*DAYS[::-1], DAYS[5], None])
    assert timeline_of_index(index).rate_per("year") == 365.25
    assert timeline_of_index(index[[0, 0]]).spacing_in_words == "all at one time"
    unclear = timeline_of_index(pd.Index(written(MONTHS, "%d/%m/%Y")))
    assert not unclear.is_yearly
    with pytest.raises(ValueError, match="ambiguous"):
        unclear.rate_per("year")
    assert timeline_of_index(pd.Index([f"01/10/{year}" for year in range(1950, 1999)])).is_yearly


def test_levels_that_belong_to_the_time_are_not_stations():
    pd = pytest.importorskip("pandas")
    days = pd.DatetimeIndex(DAYS)
    for index, per_year in [
        (pd.MultiIndex.from_product([days, range(24)], names=["date", "hour"]), 8766),
        (pd.MultiIndex.from_arrays([days.day_of_week, days]), 365.25),
        (pd.MultiIndex.from_arrays([days, range(len(days))]), 365.25),
        (pd.MultiIndex.from_product([["a", "b"], WORKING]), 365.25 * 5 / 7),
    ]:
        assert timeline_of_index(index).rate_per("year") == pytest.approx(per_year)


def test_zones_of_other_libraries():
    pd, pl, pa = map(pytest.importorskip, ["pandas", "polars", "pyarrow"])
    # In UTC these working days run from Sunday to Friday, and two weekdays are half empty.
    index = pd.date_range("2001", periods=2000, freq="B", tz="Europe/London")
    arrow = pa.array(index)
    for times in (
        *(index, pd.Series(index), list(index.to_pydatetime()), [str(time) for time in index]),
        *(arrow, pl.Series(arrow), pd.Index(pd.arrays.ArrowExtensionArray(arrow))),
    ):
        assert dates.Spacing(times).rate_per() == pytest.approx(365.25 * 5 / 7)
