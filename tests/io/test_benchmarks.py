"""The files of benchmark and telemetry tools give the timings that the tools measured.

The files in samples/ were written by the tools. Those of JMH, Gatling and JMeter are built here.
"""

import json
import struct
from pathlib import Path

import numpy as np
import pytest

from tailcore.cli import main
from tailcore.io import ReadError
from tests.support_io import lines, read

SAMPLES = Path(__file__).with_name("samples")
#: What the OpenTelemetry SDK was given, by export, route and measurement.
RECORDED = np.random.default_rng(0).lognormal(4, 0.8, (2, 2, 500))
START = 1_700_000_000_000


def sample(name):
    return (SAMPLES / name).read_text(encoding="utf-8")


def values_of(record):
    return {name: group.values.tolist() for name, group in record.groups.items()}


def test_pytest_benchmark():
    document = json.loads(text := sample("pytest_benchmark.json"))
    found = read(text)
    assert values_of(found) == {b["name"]: b["stats"]["data"] for b in document["benchmarks"]}
    assert (found.unit, found.doubts) == ("s", [])
    assert values_of(read(text, by="name")) == values_of(found)
    one = read(text + text, where="n=10")
    assert (one.name, one.runs.tolist()) == ("test_sort[10]", ["1"] * 30 + ["2"] * 30)
    assert len(read(text, "stats.mean").values) == 2
    with pytest.raises(ReadError, match="--benchmark-save-data"):
        read(text.replace('"data"', '"other"'))


def test_pyperf():
    found = read(text := sample("pyperf.json"))
    runs = [run["values"] for run in json.loads(text)["benchmarks"][1]["runs"][1:]]
    assert list(found.groups) == ["sort", "sum"]
    own = found.groups["sum"]
    assert [own.values[own.runs == run].tolist() for run in "1234"] == runs
    assert own.unit == "s"


def test_hyperfine():
    document = json.loads(text := sample("hyperfine.json"))
    expected = {result["command"]: result["times"] for result in document["results"]}
    for options in ({}, {"by": "name"}, {"by": "command", "column": "times"}):
        assert values_of(read(text, **options)) == expected
    assert read(text, table="results.1", column="times").values.tolist() == expected["empty"]
    assert read(text, "memory_usage_byte").unit is None
    document["results"][0]["exit_codes"][3] = None
    assert "'empty' include 1 failed execution" in read(json.dumps(document)).doubts[0]
    assert len(read(json.dumps(document), where="exit_code=0").groups["empty"].values) == 29
    with pytest.raises(ReadError, match="--export-json"):
        read("command,mean,stddev,median,user,system,min,max\na,1,1,1,1,1,1,1\n")


@pytest.mark.parametrize("form", ["json", "csv", "txt"])
def test_google_benchmark(form):
    found = read(text := sample(f"google_benchmark.{form}"), "real_time")
    shapes = {name: (len(group.values), group.unit) for name, group in found.groups.items()}
    assert shapes == {"sort": (12, "ns"), "total/8": (12, "us")}
    assert (found.skipped["aggregate row"], found.unit, found.doubts) == (8, None, [])
    if form == "json":
        (mean,) = [b for b in json.loads(text)["benchmarks"] if b["name"] == "sort_mean"]
        assert read(text, "cpu_time").groups["sort"].values.mean() == pytest.approx(
            mean["cpu_time"]
        )
        with pytest.raises(ReadError, match="'ns', 'us'"):
            read(text, by="label")


def test_google_benchmark_saved_again_by_a_spreadsheet():
    text = sample("google_benchmark.csv")
    saved = text.replace(",", ";").replace(".", ",").replace('"', "").replace("real_t", "Real T")
    assert values_of(read(saved + "Total;;99;99", "real_time")) == values_of(read(text))


def test_a_benchmark_may_be_named_like_an_aggregate():
    rows = [f'"BM_{name}",900,{t},{t},ns' for name in ("sum", "sum_mean") for t in (5, 7)]
    found = read(lines("name,iterations,real_time,cpu_time,time_unit", *rows))
    assert values_of(found) == {"BM_sum": [5, 7], "BM_sum_mean": [5, 7]}


def jmh(mode, unit, params=None, **data):
    metric = {"score": 1, "scoreUnit": unit, **data}
    return {"benchmark": "a.B.c", "mode": mode, "params": params or {}, "primaryMetric": metric}


def test_jmh():
    average = jmh("avgt", "us/op", rawData=[[1, 2], [3, 4.5]])
    found = read(json.dumps([average]))
    assert (found.values.tolist(), found.runs.tolist()) == ([1, 2, 3, 4.5], ["1", "1", "2", "2"])
    assert (found.name, found.unit) == ("a.B.c", "us/op")
    counts = [[[[5, 3], [9, 1]], [[6, 2]]], [[[7, 1]]]]
    groups = read(
        json.dumps([average, jmh("sample", "ns/op", {"n": "8"}, rawDataHistogram=counts)])
    ).groups
    assert list(groups) == ["a.B.c[avgt]", "a.B.c[n=8,sample]"]
    sampled = groups["a.B.c[n=8,sample]"]
    assert sorted(sampled.values[sampled.runs == "1"]) == [5, 5, 5, 6, 6, 9]
    with pytest.raises(ReadError, match="over 50,000,000 samples"):
        read(json.dumps([jmh("sample", "s/op", rawDataHistogram=[[[[1, 10**12]]]])]))
    with pytest.raises(ReadError, match="JMH is damaged"):
        read(json.dumps([jmh("avgt", "s/op", rawData=[[[1, 2]]])]))


def test_fio():
    jobs = json.loads(text := sample("fio.json"))["jobs"]
    found = read("note: both iodepth >= 1 and a synchronous engine\n" + text)
    assert list(found.groups) == ["reader, read", "mixed, read", "mixed, write"]
    histogram, own = found.groups["reader, read"].values, jobs[0]["read"]["clat_ns"]
    middles = (histogram.edges[1:] + histogram.edges[:-1]) / 2
    filled = histogram.counts > 0
    assert (
        dict(zip(map(str, middles[filled].astype(int)), histogram.counts[filled], strict=True))
        == own["bins"]
    )
    assert histogram.edges[-2] <= own["max"] < histogram.edges[-1]
    assert list(read(text, by="name", where="direction=read").groups) == ["reader", "mixed"]
    assert found.unit == "ns"
    with pytest.raises(ReadError, match=r"json\+"):
        read(text.replace('"bins"', '"other"'))


@pytest.mark.parametrize("name", ["otlp_cumulative.jsonl", "otlp_delta.jsonl", "otel_console.json"])
@pytest.mark.parametrize("metric", ["http.duration", "db.duration"])
def test_opentelemetry_histograms(name, metric):
    found = read(sample(name), metric, by="route")
    assert (found.unit, found.doubts) == ("ms", [])
    for group, values in zip(found.groups.values(), RECORDED.transpose(1, 0, 2), strict=True):
        assert group.values.n == 1000
        assert group.values.counts.tolist() == np.histogram(values, group.values.edges)[0].tolist()
    assert list(read(sample(name)).groups) == ["http.duration", "db.duration"]


def otlp(kind, *points):
    metric = {"name": "m", kind: {"aggregationTemporality": 2, "dataPoints": points}}
    return json.dumps({"resourceMetrics": [{"scopeMetrics": [{"metrics": [metric]}]}]})


def test_opentelemetry_restarts_open_buckets_and_zeros():
    def point(start, *counts):
        return {"startTimeUnixNano": start, "bucketCounts": counts, "explicitBounds": [5], "max": 8}

    histogram = read(otlp("histogram", point(1, 2, 0), point(1, 4, 1), point(9, 1, 1))).values
    assert (histogram.counts.tolist(), histogram.edges.tolist()) == ([5, 2], [0, 5, 8])
    signed = {"zeroCount": "4", "zeroThreshold": 1, "positive": {"bucketCounts": [3, 1]}}
    signed |= {"negative": {"offset": 1, "bucketCounts": [2]}}
    histogram = read(otlp("exponentialHistogram", signed)).values
    assert histogram.edges.tolist() == [-4, -2, -1, 1, 2, 4]
    assert histogram.counts.tolist() == [2, 0, 4, 3, 1]
    with pytest.raises(ReadError, match="no histogram and no gauge"):
        read(otlp("sum", {"asInt": "5"}))


def test_bucket_counts_are_never_a_sample():
    exports = [json.loads(line) for line in sample("otlp_delta.jsonl").splitlines()]
    assert read(json.dumps(exports), "db.duration").values.n == 2000
    with pytest.raises(ReadError, match="counts of a histogram"):
        read(json.dumps(exports[0]["resourceMetrics"][0]))


def test_opentelemetry_spans():
    found = read(sample("otlp_spans.json"), where="status=200")
    assert found.groups["cart"].values == pytest.approx(1.500001 * np.arange(2, 13, 2), rel=1e-12)


@pytest.mark.parametrize("before", ["", "7\t", "browse\t7\t"])
def test_gatling_as_text(before):
    def run(*durations):
        return lines(
            f"RUN\tdemo.Shop\tshop\t{START}\t \t3.9.5",
            f"USER\tbrowse\tSTART\t{START}",
            *(
                f"REQUEST\t{before}\t{'ab'[i % 2]}\t{START + i}\t{START + i + d}\t"
                + ("KO\ttimeout" if d > 99 else "OK\t ")
                for i, d in enumerate(durations)
            ),
        )

    found = read(text := run(4, 60_000, 7) + run(5, 8))
    assert (found.values.tolist(), found.runs.tolist()) == ([4, 60_000, 7, 5, 8], [*"11122"])
    assert (found.unit, found.times[1]) == ("ms", np.datetime64(START + 1, "ms"))
    assert values_of(read(text, by="name")) == {"a": [4, 7, 5], "b": [60_000, 8]}


def test_gatling_in_binary():
    def number(n):
        return struct.pack(">i", n)

    def text(words):
        return number(len(words)) + words.encode() + b"\0" * bool(words)

    log = b"\0" + text("3.13.5") + text("Shop") + struct.pack(">q", START) + text("")
    log += number(1) + text("browse") + number(1) + number(2) + b"xy" + b"\2" + bytes(9)
    log += b"\1" + number(0) + number(1) + text("home") + number(5) + number(49) + b"\1"
    log += number(2) + text("") + b"\4" + number(-2) + number(50)
    log += b"\1" + number(0) + number(-1) + number(60) + number(160) + b"\0" + number(-2)
    found = read(log)
    assert (found.values.tolist(), found.name, found.doubts) == ([44, 100], "home", [])
    assert "cut short" in read(log[:-3]).doubts[0]
    with pytest.raises(ReadError, match="record 6"):
        read(log + b"\x09")


def jtl(*body, prolog=""):
    return lines('<?xml version="1.0" encoding="UTF-8"?>', prolog, "<testResults>", *body)


def test_jmeter():
    first = f'<httpSample t="44" lt="42" ts="{START}" lb="a &amp; b"><httpSample t="9"/>&#x0;'
    xml = jtl(first + "</httpSample>", f'<sample t="56" lt="50" ts="{START + 500}" lb="c"/>')
    csv = lines("timeStamp,elapsed,label,Latency", f"{START},44,a & b,42", f"{START + 500},56,c,50")
    for text in (xml + "</testResults>", csv):
        found = read(text)
        assert (found.values.tolist(), found.unit, found.doubts) == ([44, 56], "ms", [])
        assert found.times[1] == np.datetime64(START + 500, "ms")
        for by in ("name", "label"):
            assert values_of(read(text, "Latency", by=by)) == {"a & b": [42], "c": [50]}
    assert "cut short" in read(xml, "t").doubts[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (jtl('<sample t="&a;"/>', prolog='<!DOCTYPE r [<!ENTITY a "1">]>'), "DOCTYPE"),
        (jtl("&a;", prolog='<!DOCTYPE r [<!ENTITY a SYSTEM "other.txt">]>'), "DOCTYPE"),
        (jtl("<sample>" * 100_000), "nested"),
        (jtl("<sample t=1>"), "line 4"),
    ],
    ids=["entity", "external entity", "nesting", "syntax"],
)
def test_xml_that_is_refused(text, message):
    with pytest.raises(ReadError, match=message):
        read(text)


def test_runs_from_any_table():
    found = read(lines("fork,ms", "1,5.5", "1,NA", "2,7.5"), runs="fork")
    assert (found.values.tolist(), found.runs.tolist()) == ([5.5, 7.5], ["1", "2"])


def test_the_command_answers_for_each_benchmark(capsys):
    assert main([str(SAMPLES / "google_benchmark.csv"), "-p", "0.1", "--json"]) == 0
    groups = json.loads(capsys.readouterr().out)["groups"]
    assert [(g["group"], g["n"], g["unit"]) for g in groups] == [
        ("sort", 12, "ns"),
        ("total/8", 12, "us"),
    ]


def test_jmeter_without_its_header():
    row = '17000000{:05},{},{},200,"OK, fine",Group 1-1,text,true,,100,10,1,1,http://a/,3,0,1\n'
    content = "".join(row.format(i, 50 + i, "ab"[i % 2]) for i in range(20))
    assert read(content).values.tolist() == list(range(50, 70))
    group = read(content, by="label").groups["b"]
    assert (group.values.tolist(), group.unit) == (list(range(51, 70, 2)), "ms")


def test_jmeter_has_no_summary_rows_and_needs_no_label():
    rows = [
        f"{1700000000000 + i},{50 + i},{'Total' if i == 29 else 'a'},{i * i % 7}" for i in range(30)
    ]
    for third in ("label", "threadName"):
        content = "\n".join([f"timeStamp,elapsed,{third},Latency", *rows])
        assert read(content).values.tolist() == list(range(50, 80))
