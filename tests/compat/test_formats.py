"""Stored calibrations and sketches. The files in tests/stored must always open: never redo them."""

import copy
import dataclasses
import json
import os
import pickle
import struct
import tracemalloc
import zlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tailcore as tc
from tailcore._engine.calibration_format import checksum
from tests.store_calibrations import STORED, X, stored_calibrations
from tests.support import UNPOOLED, seeded, without_order

pytestmark = pytest.mark.filterwarnings("ignore::tailcore.TailWarning")

# TAILCORE_FUZZ=100000 makes a long run of the same tests, on fresh examples.
EXAMPLES = int(os.environ.get("TAILCORE_FUZZ", "0"))
fuzz = settings(seeded(EXAMPLES or 150), derandomize=not EXAMPLES)


def quick(name):
    method = tc.methods()[name].make()
    return dataclasses.replace(method, trials=5000) if hasattr(method, "trials") else method


def signed(document):
    return json.dumps({**document, "sha256": checksum(document)})


def with_crc(body):
    return body + struct.pack("<I", zlib.crc32(body))


@pytest.mark.parametrize("name", UNPOOLED)
@pytest.mark.parametrize(("target", "side"), [(0.01, None), ([0.01, 0.02], "both")])
def test_every_method_is_stored_whole(name, target, side, monkeypatch):
    cal = tc.calibrate(500, target, method=quick(name), side=side, confidence_level=0.9)
    ask = tc.interval if side else tc.bound
    expected = ask(X, target, method=quick(name), confidence_level=0.9)
    text = cal.to_json()
    monkeypatch.setattr("tailcore._engine.engine.calibrated", None)
    for again in (tc.Calibration.from_json(text), pickle.loads(pickle.dumps(cal))):
        assert again == cal
        assert again.to_json() == text
        np.testing.assert_array_equal(again(X), expected)
        np.testing.assert_array_equal(again(X[:, None]), np.array(expected)[..., None])


@pytest.mark.parametrize(
    "target",
    [
        tc.ReturnLevel([[100, 1000]], rate=2.5),
        tc.Shortfall(tc.ReturnLevel(200)),
        tc.ExpectedMax(10**30),
        [1e-3, tc.Shortfall(1e-3)],
        [],
    ],
    ids=str,
)
def test_every_target_is_stored_whole(target):
    cal = tc.calibrate(500, target, method="et", tail="lower", side="upper")
    again = tc.Calibration.from_json(cal.to_json().encode())
    assert again == cal
    np.testing.assert_array_equal(again(-X), cal(-X))


@pytest.mark.kernel
def test_version_1_calibrations_give_the_answers_they_gave():
    entries = stored_calibrations()
    assert set(UNPOOLED) <= {entry["name"] for entry in entries}, "run tests.store_calibrations"
    for entry in entries:
        cal = tc.Calibration.from_json(json.dumps(entry["calibration"]))
        x = X if cal.tail == "upper" else -X
        np.testing.assert_allclose(cal(x), entry["answer"], rtol=1e-6, err_msg=repr(cal))


@pytest.mark.kernel
def test_version_1_sketch():
    data = (STORED / "sketch_v1.bin").read_bytes()
    header = struct.pack("<4sHBBQQQ", b"TCSK", 1, 1, 6, 3, 5, 1)
    assert data == with_crc(header + struct.pack("<3d", -2.0, 1.0, 4.0))
    latencies = np.array([9, 1, "NaT", 4, -2, 7], "m8[ms]")
    sketch = tc.TailSketch.from_bytes(memoryview(data))
    assert without_order(sketch) == without_order(tc.TailSketch(3, "lower").update(latencies))
    assert (sketch.n, sketch.capacity, sketch.tail, sketch.to_bytes()) == (5, 3, "lower", data)


@pytest.mark.kernel
def test_version_2_sketch():
    data, x = (STORED / "sketch_v2.bin").read_bytes(), np.arange(301.0) // 5 * 37 % 101
    low, high = (f.reduceat(x, np.arange(0, 301, 4)) for f in (np.minimum, np.maximum))
    header = struct.pack("<4sHBBQQQ", b"TCSK", 2, 0, 0, 100, 301, 0)
    top, outline = np.sort(x)[::-1][:100], np.concatenate([low, high, x[::4]])
    body = top.astype("<f8").tobytes() + struct.pack("<Q", 2) + outline.astype("<f8").tobytes()
    assert data == with_crc(header + body) == tc.TailSketch(100).update(x).to_bytes()
    sketch = tc.TailSketch.from_bytes(data)
    assert sketch.to_bytes() == data
    assert tc.bound(sketch, 0.01) == tc.bound(x, 0.01) > tc.bound(x, 0.01, method="adaptive")


def test_a_sketch_with_values_of_unknown_order_takes_them_all_as_independent():
    x = np.repeat(X, 5)
    old = with_crc(b"TCSK\1\0" + without_order(tc.TailSketch().update(x[:1000])))
    for sketch in (
        tc.TailSketch.from_bytes(old).update(x[1000:]),
        tc.TailSketch().update(x[1000:]).merge(tc.TailSketch.from_bytes(old)),
    ):
        assert sketch.to_bytes()[4] == 1
        assert tc.bound(sketch, 1e-3) == tc.bound(np.sort(x), 1e-3)
        assert "not known" in tc.fit(sketch).summary().findings["order"]


def test_stored_constants_and_sizes_are_used(monkeypatch):
    cal = tc.calibrate(500, [1e-3, 0.1], method="qt")
    document = json.loads(cal.to_json())
    monkeypatch.setattr(tc.QuadraticTail, "_default_sizes", {3: 3})
    np.testing.assert_array_equal(tc.Calibration.from_json(signed(document))(X), cal(X))
    document["answers"][0]["constants"] = [0.0]
    estimate = tc.estimate(X, 1e-3, method=tc.QuadraticTail(45))
    assert tc.Calibration.from_json(signed(document))(X)[0] == estimate


def test_reformatted_json_still_opens():
    cal = tc.calibrate(500, tc.ReturnLevel(100), method="qt")
    text = json.dumps(json.loads(cal.to_json()), indent=2, sort_keys=True).replace("100.0", "100")
    assert tc.Calibration.from_json("\ufeff" + text) == cal


def test_errors_name_the_cause():
    text = tc.calibrate(500, 1e-3, method="qt").to_json()
    newer_method = json.loads(text.replace("QuadraticTail", "CubicTail"))
    for bad, words in [
        (text[:-20], "truncated"),
        ("[" * 100_000, "not JSON"),
        ("{}", "not a calibration"),
        (text.replace('"n": 500', '"n": 600'), "checksum"),
        (text.replace('"version": 1', '"version": 2'), "version 2.*upgrade"),
        (signed(newer_method), "CubicTail.*upgrade"),
        (signed(json.loads(text.replace("QuadraticTail", "TailSketch"))), "does not have"),
        (signed({**json.loads(text), "confidence_level": 0.5}), "do not belong"),
    ]:
        with pytest.raises(ValueError, match=words):
            tc.Calibration.from_json(bad)
    data = tc.TailSketch(5).update(X).to_bytes()
    for bad, words in [
        (data[:-1], "truncated"),
        (data + b"\0", "too long"),
        (b"PK\3\4" + data[4:], "not a sketch"),
        (data[:4] + b"\3" + data[5:], "version 3.*upgrade"),
        (with_crc(data[:32] + data[40:48] + data[32:40] + data[48:-4]), "values are out of order"),
        (with_crc(data[:-12] + struct.pack("<d", np.nan)), "outline are out of order"),
        (with_crc(data[:72] + struct.pack("<Q", 9) + data[80:88] * 3), "segments is out of range"),
    ]:
        with pytest.raises(ValueError, match=words):
            tc.TailSketch.from_bytes(bad)
    for read in (tc.Calibration.from_json, tc.TailSketch.from_bytes):
        with pytest.raises(TypeError, match="pass the"):
            read(STORED)


def test_answers_from_another_method_are_refused():
    """One end of the order statistic's interval must not pass for both ends of fixed-k's."""
    document = json.loads(tc.calibrate(500, 0.01, method=quick("fixed-k"), side="both").to_json())
    document["answers"][0]["method"] = {"type": "OrderStatistic"}
    with pytest.raises(ValueError, match=r"damaged.*do not belong to FixedK"):
        tc.Calibration.from_json(signed(document))
    document["method"] = {"type": "OrderStatistic"}
    with pytest.raises(ValueError, match=r"damaged.*do not belong to the target, side"):
        tc.Calibration.from_json(signed(document))


def test_every_cut_and_every_flipped_bit_is_noticed():
    cal = tc.calibrate(500, 1e-3, method="qt")
    sketch = tc.TailSketch(5).update(X).to_bytes()
    for data, read in [
        (cal.to_json().encode(), tc.Calibration.from_json),
        (sketch, tc.TailSketch.from_bytes),
    ]:
        spoilt = [data[:end] for end in range(len(data))]
        for bit in range(8 * len(data)):
            spoilt.append(bytearray(data))
            spoilt[-1][bit // 8] ^= 1 << bit % 8
        for bad in spoilt:
            try:
                found = read(bad)
            except ValueError:
                continue
            assert found == cal  # a seventeenth digit may change and leave the number the same


def test_a_header_cannot_claim_memory():
    empty = with_crc(struct.pack("<4sHBBQQQ", b"TCSK", 1, 0, 0, 10**7, 0, 0))
    boastful = with_crc(struct.pack("<4sHBBQQQ", b"TCSK", 1, 0, 0, 10**7, 10**12, 0))
    tracemalloc.start()
    sketches = [tc.TailSketch.from_bytes(empty).update(1.0) for _ in range(100)]
    with pytest.raises(ValueError, match="truncated"):
        tc.TailSketch.from_bytes(boastful)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert sketches[0].capacity == 10**7
    assert peak < 1e6


SIZES = st.integers(0, 6) | st.integers(0, 2**64 - 1)


@pytest.mark.kernel
@fuzz
@given(
    st.tuples(st.integers(0, 2), st.integers(0, 2), st.integers(0, 13), SIZES, SIZES, SIZES),
    st.lists(st.floats(), min_size=6, max_size=6),
    st.booleans(),
)
def test_fuzzed_sketches_with_good_checksums(header, values, ordered):
    values = sorted(values, reverse=not header[1]) if ordered else values
    values = np.array(values[: min(header[3:5])], "<f8") + 0.0
    data = with_crc(struct.pack("<4sHBBQQQ", b"TCSK", *header) + values.tobytes())
    try:
        sketch = tc.TailSketch.from_bytes(data)
    except ValueError:
        return
    assert sketch.to_bytes() == data


def places(node):
    if isinstance(node, dict | list):
        for key in node if isinstance(node, dict) else range(len(node)):
            yield node, key
            yield from places(node[key])


WORDS = st.sampled_from([*tc.__all__, "auto", "both", "lower", "estimate", "shortfall", "nan"])
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.integers(-2, 600) | st.floats() | WORDS,
    lambda inner: st.lists(inner, max_size=3) | st.fixed_dictionaries({"type": WORDS}),
    max_leaves=4,
)


@pytest.mark.kernel
@fuzz
@given(st.data())
def test_fuzzed_calibrations_with_good_checksums(data):
    entries = stored_calibrations()
    document = entries[data.draw(st.integers(0, len(entries) - 1))]["calibration"]
    for _ in range(data.draw(st.integers(1, 2))):
        spots = list(places(document))
        node, key = spots[data.draw(st.integers(0, len(spots) - 1))]
        if data.draw(st.integers(0, 9)):
            node[key] = data.draw(JSON)
        else:
            del node[key]
    try:
        cal = tc.Calibration.from_json(signed(document))
    except ValueError:
        return
    assert tc.Calibration.from_json(cal.to_json()).to_json() == cal.to_json()
    if cal.n == len(X):
        shapes = np.shape(cal(np.c_[X, X]))
        assert shapes[-1] == 2


def test_everything_public_pickles():
    for name in tc.__all__:
        assert pickle.loads(pickle.dumps(getattr(tc, name))) is getattr(tc, name)
    values = [
        *(info.make() for info in tc.methods().values()),
        tc.Interval(1.0, 2.0),
        tc.Quantile([0.1]),
        tc.ExpectedMax(9),
    ]
    for value in [*values, tc.Shortfall(tc.ReturnLevel(9, 2))]:
        assert pickle.loads(pickle.dumps(value)) == value == copy.deepcopy(value)
    assert pickle.loads(pickle.dumps(tc.TailError("why"))).args == ("why",)
    for x in (X, tc.TailSketch().update(X)):
        fit = tc.fit(x, method="qt")
        assert pickle.loads(pickle.dumps(fit)).interval(1e-3) == fit.interval(1e-3)
        assert pickle.loads(pickle.dumps(fit.summary())).findings == fit.summary().findings


@pytest.mark.parametrize("protocol", [0, 2, 5])
def test_sketches_pickled_by_the_first_release_open_whole(protocol):
    stored = pickle.loads((STORED / f"sketches_v1_protocol{protocol}.pickle").read_bytes())
    expected = {
        "upper": tc.TailSketch(100).update(X),
        "lower": tc.TailSketch(100, "lower").update(-X).update(np.nan),
        "durations": tc.TailSketch(100).update((X * 1e6).astype("m8[us]")),
    }
    assert {name: without_order(one) for name, one in stored.items()} == {
        name: without_order(one) for name, one in expected.items()
    }
    assert tc.bound(stored["upper"], 1e-3, method="qt") == pytest.approx(12.095293978899228)
