"""Histograms as their tools write them give the buckets of the values that went in."""

import io

import numpy as np
import pytest

import tailcore as tc
from tailcore.io import ReadError
from tests.support_io import lines, read

LATENCIES = np.random.default_rng(0).lognormal(9, 1, 3000).astype(int)


def buckets(record):
    assert isinstance(record.values, tc.Histogram)
    return record.values.counts.tolist(), record.values.edges.tolist()


def recorded(values, lowest=1, digits=3):
    histogram = pytest.importorskip("hdrh.histogram").HdrHistogram(lowest, 10**9, digits)
    for value in values.tolist():
        histogram.record_value(value)
    return histogram


@pytest.mark.parametrize("as_csv", [False, True])
def test_percentiles_written_by_hdrhistogram(as_csv):
    recorded(LATENCIES).output_percentile_distribution(out := io.BytesIO(), 1, use_csv=as_csv)
    counts, edges = buckets(read(out.getvalue()))
    assert sum(counts) == len(LATENCIES)
    assert np.cumsum(counts).tolist() == [(edge >= LATENCIES).sum() for edge in edges[1:]]


def spectrum(*rows):
    head = [
        "  Detailed Percentile spectrum:",
        "  Value   Percentile   TotalCount 1/(1-Percentile)",
        "",
    ]
    body = [f"  {value:.3f}  {count / 10:.6f}  {count}  inf" for value, count in rows]
    return lines(*head, *body, "#[Max     =  9.000, Total count    =   10]", "-" * 20)


def test_percentiles_inside_the_report_of_wrk2():
    report = lines("Running 30s test", "  2 threads and 100 connections", " 50.000%    1.40ms")
    report += spectrum((1, 1), (2, 5), (4, 9), (4, 9), (9, 10)) + spectrum((1, 1), (3, 10))
    report += lines("  60018 requests in 30.00s, 19.81MB read")
    assert buckets(first := read(report)) == ([5, 4, 1], [1, 2, 4, 9])
    assert "table=2" in first.notes[0]
    assert read(report.replace(" ", "\xa0").replace("Value", "\x1b[1mValue")).values == first.values
    assert buckets(read(report, table=2)) == ([10], [1, 3])


def test_the_rest_of_a_cut_table_lies_above_it():
    assert buckets(read(spectrum((1, 1), (2, 5)))) == ([5, 5], [1, 2, 9])
    recorded(LATENCIES).output_percentile_distribution(out := io.BytesIO(), 1)
    rows = out.getvalue().decode().splitlines()
    cut = next(i for i, row in enumerate(rows[2:], 2) if float(row.split()[1]) > 0.99)
    counts, edges = buckets(found := read(lines(*rows[:cut])))
    assert (counts[-1], edges[-1]) == ((edges[-2] < LATENCIES).sum(), np.inf)
    assert "only to lie above" in found.notes[0]


@pytest.mark.parametrize(("lowest", "digits"), [(1, 3), (1, 1), (100, 2), (1, 5)])
def test_interval_logs_written_by_hdrhistogram(lowest, digits):
    halves = [recorded(part, lowest, digits).encode().decode() for part in np.split(LATENCIES, 2)]
    legend = '"StartTimestamp","Interval_Length","Interval_Max","Interval_Compressed_Histogram"'
    counts, edges = buckets(read(lines("#[log]", legend, *(f"0.1,1.0,2.5,{h}" for h in halves))))
    assert counts == np.histogram(LATENCIES, edges)[0].tolist()
    assert np.diff(edges)[-1] <= max(edges[-1] / 10**digits, lowest)
    tagged = lines(*(f"Tag={tag},0.1,1.0,2.5,{h}" for tag, h in zip("RW", halves, strict=True)))
    with pytest.raises(ReadError, match="where='tag=R'"):
        read(tagged)
    assert read(tagged, where="tag=W").values == read(tagged, by="tag").groups["W"].values
    with pytest.raises(ReadError, match="line 2"):
        read(tagged[:-21] + "\n")


def scrape(name, labels, *cumulative, edges=("0.1", "1", "+Inf")):
    pairs = zip(edges, cumulative, strict=True)
    samples = [f'{name}_bucket{{{labels}le="{edge}"}} {count}' for edge, count in pairs]
    return lines(f"# TYPE {name} histogram", *samples, f"{name}_sum 5.5", f"{name}_count 9")


def test_prometheus():
    one = scrape("wait_seconds", "", 5, "8e0", '9 1700000000 # {id="a"} 3')
    assert buckets(read(one)) == ([5, 3, 1], [0, 0.1, 1, np.inf])
    assert read(one).unit == "seconds"
    two = scrape("t", 'path="/a,\\"}",', 5, 8, 9) + scrape("t", 'path="/b",', 1, 1, 4)
    assert buckets(both := read(two))[0] == [6, 3, 4]
    assert "by='path'" in both.doubts[0]
    assert buckets(read(two, where="path=/b"))[0] == [1, 0, 3]
    assert [group.values.n for group in read(two, by="path").groups.values()] == [9, 4]
    with pytest.raises(ReadError, match="column=: 'wait_seconds', 't'"):
        read(one + two)
    assert read(one + two, "wait_seconds_bucket").values.n == 9
    assert read(one + scrape("wait_seconds", "", 6, 9, 11)).values.n == 11
    other = scrape("t", 'path="/c",', 1, 2, 3, edges=("0.5", "1", "+Inf"))
    assert buckets(read(two + other)) == ([11, 5], [0, 1, np.inf])
    with pytest.raises(ReadError, match="cumulative"):
        read(scrape("t", "", 5, 3, 9))


def test_prometheus_as_it_is_found():
    gauge = lines("# TYPE token_bucket gauge", 'token_bucket{queue="a"} 2.5', "leaky_bucket 7")
    assert buckets(read(gauge + scrape("t", "", 5, 8, 9)))[0] == [5, 3, 1]
    quoted = [f'{{"a.b_bucket","c.d"="x",le="{e}"}} {n}' for e, n in ((1, 5), ("+Inf", 7))]
    found = read(lines(*quoted), "a.b", where="c.d=x")
    assert buckets(found) == ([5, 2], [0, 1, np.inf])
    lagging = read(scrape("t", "", 5, 4, 9))
    assert (buckets(lagging)[0], "falls" in lagging.notes[0]) == ([5, 0, 4], True)


@pytest.mark.parametrize("summed", [False, True])
def test_cyclictest(summed):
    def row(start, *counts):
        return start + "\t".join(f"{n:06}" for n in [*counts, sum(counts)][: 2 + summed])

    text = lines(
        *("# /dev/cpu_dma_latency set to 0us", "# Histogram"),
        *(row("000000 ", 0, 1), row("000001 ", 7, 2), row("000003 ", 1, 4)),
        *(row("# Total: ", 8, 7), "# Max Latencies: 00090 00003"),
        *(row("# Histogram Overflows: ", 2, 0), "# Thread 0: 00012 00345"),
    )
    assert buckets(read(text)) == ([1, 9, 0, 5, 2], [0, 1, 2, 3, 4, 91])
    assert "histogram's size" in read(text).doubts[0]
    sized = read("# cyclictest -q -h 50\n" + text)
    assert (buckets(sized)[1][-3:], sized.doubts) == ([4, 50, 91], [])
    assert not read(text.replace("000003 ", row("000002 ", 0, 0) + "\n000003 ")).doubts
    assert buckets(read(text, where="thread=1")) == ([1, 2, 0, 4], [0, 1, 2, 3, 4])
    assert [group.values.n for group in read(text, by="thread").groups.values()] == [10, 7]


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("ms,count\n1,70\n2,25\n3,5\n", {}, ([70, 25, 5], [1, 2, 3])),
        ("ms,count\n1,70\n2,25\n3,5\n", {"column": "ms"}, ([70, 25, 5], [1, 2, 3])),
        ("Wert;Anzahl\n2,5;70\n1,5;25\n3,5;5\n", {}, ([25, 70, 5], [1.5, 2.5, 3.5])),
        ("response_time,count\n1,7\n2,3\n", {}, ([7, 3], [1, 2])),
        ("ms;count\n1,5;7.000\n2,5;30\n", {}, ([7000, 30], [1.5, 2.5])),
        ("ms,count,percent\n1,7,70\n2,3,30\n", {}, ([7, 3], [1, 2])),
        ("ms,cumulative count\n1,7\n2,10\n", {}, ([7, 3], [1, 2])),
        ("7 1\n2 5\n7 3\n", {"counts": 2}, ([5, 4], [2, 7])),
        ("lower,upper,count\n0,1,7\n1,5,2\n5,inf,1\n", {}, ([7, 2, 1], [0, 1, 5, np.inf])),
        ('bin,count\n"(0, 1]",7\n"(1, 5]",2\n', {}, ([7, 2], [0, 1, 5])),
        (
            "ms,freq\n0-10,7\n10-20,2\n30-40,1\n>40,1\n",
            {},
            ([7, 2, 0, 1, 1], [0, 10, 20, 30, 40, np.inf]),
        ),
        ("ms,freq\n1-10,7\n11-20,2\n21+,1\n", {}, ([7, 2, 1], [0.5, 10.5, 20.5, np.inf])),
        (
            "le,count\n1,5\n2,8\n4,9\n+Inf,9\n",
            {"counts": "count"},
            ([5, 3, 1, 0], [0, 1, 2, 4, np.inf]),
        ),
    ],
)
def test_tables_of_values_and_counts(text, options, expected):
    assert buckets(read(text, **options)) == expected


@pytest.mark.parametrize("first", ["year", "week", "id"])
def test_counts_over_time_are_a_sample(first):
    assert read(lines(f"{first},count", "2001,7", "2002,3", "2003,9")).values.tolist() == [7, 3, 9]


@pytest.mark.parametrize("order", ["sorted", "warming up", "random"])
def test_a_numbered_sample_is_not_taken_for_counts(order):
    values = LATENCIES[:300] // 1000
    if order == "sorted":
        values = np.sort(values)[::-1]
    elif order == "warming up":
        values = np.r_[90_000, 20_000, 900, values]
    found = read(lines(*(f"{i} {value}" for i, value in enumerate(values))))
    assert (found.values.tolist(), found.doubts) == (values.tolist(), [])


def test_what_may_be_counts_is_pointed_out():
    counts = np.bincount(np.random.default_rng(0).poisson(6, 5000))
    text = lines(*(f"{i} {count}" for i, count in enumerate(counts)))
    assert buckets(read(text))[0] == counts.tolist()
    assert buckets(read(lines(*(f"{n:7} {i}" for i, n in enumerate(counts)))))[0] == counts.tolist()
    assert "counts='#2'" in read(text, 2).doubts[0]
    assert not read(text, counts="none").doubts
    assert "counts='count'" in read("x,count\n5,1\n2,9\n5,3\n7,4\n1,2\n", "x").doubts[0]
    with pytest.raises(ReadError, match=r"line 3.*whole"):
        read("x,w\n1,2\n2,0.5\n", "x", counts="w")


def test_a_histogram_changes_its_unit():
    buckets = [("0.5", 90), ("2", 99), ("+Inf", 100)]
    record = read("".join(f'wait_seconds_bucket{{le="{le}"}} {n}\n' for le, n in buckets))
    converted = record.in_unit("milliseconds").values
    assert (converted.edges.tolist(), converted.n) == ([0, 500, 2000, np.inf], 100)
    with pytest.raises(ValueError, match="cannot be converted"):
        record.in_unit("kg")
