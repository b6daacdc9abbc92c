import copy
import operator
import pickle
import signal
import threading
from _thread import interrupt_main
from datetime import timedelta
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tailcore as tc
from tests.support import seeded, without_order

pytestmark = pytest.mark.kernel


def kept(sketch):
    """The stored values, most extreme first, read as docs/formats.md describes."""
    return np.frombuffer(sketch.to_bytes()[32 : 32 + 8 * min(sketch.n, sketch.capacity)], "<f8")


def most_extreme(x, capacity, tail):
    values = np.sort(np.ravel(x).astype(float))
    values = values[~np.isnan(values)]
    return (values[::-1] if tail == "upper" else values)[:capacity]


@pytest.mark.parametrize("tail", ["upper", "lower"])
@pytest.mark.parametrize("dtype", ["f8", "f4", "f2", ">f8", "i8", "i4", "i2", "u8", "m8[us]"])
@pytest.mark.parametrize("order", ["shuffled", "rising", "falling", "tied"])
def test_array_updates_keep_exactly_the_extremes(tail, dtype, order):
    x = np.random.default_rng(0).normal(10_000, 1000, size=60_000)
    x = {"shuffled": x, "rising": np.sort(x), "falling": -np.sort(-x), "tied": x.round(-3)}[order]
    x = x.astype("i8").astype(dtype) if dtype[0] == "m" else x.astype(dtype)
    sketch = tc.TailSketch(100, tail)
    for part in np.split(x, [3, 90, 200, 1000, 1000, 1063, 20_000]):
        assert sketch.update(part) is sketch
    assert sketch.n == len(x)
    np.testing.assert_array_equal(kept(sketch), most_extreme(x, 100, tail))


@pytest.mark.parametrize("tail", ["upper", "lower"])
@pytest.mark.parametrize("trend", [0, 3, 1e6])
def test_a_long_array_alternates_between_selecting_and_sifting(tail, trend):
    x = np.random.default_rng(0).normal(size=700_000) + np.linspace(0, trend, 700_000)
    x = x.astype(np.float32)
    x[:140_000] = x[::1001] = np.nan
    sketch = tc.TailSketch(100, tail).update(x.reshape(700, 1000).T)
    assert sketch.n == np.count_nonzero(~np.isnan(x))
    np.testing.assert_array_equal(kept(sketch), most_extreme(x, 100, tail))


@pytest.mark.parametrize("tail", ["upper", "lower"])
@pytest.mark.parametrize("dtype", ["f8", "f4", "i8", "i4"])
@pytest.mark.parametrize("start", ["typical", "high", "low", "tied", "constant", "infinite"])
def test_a_floor_guessed_from_the_first_values_never_changes_the_result(tail, dtype, start):
    x = np.random.default_rng(0).normal(0, 1e6, size=100_000)
    x[:4000] += {"high": 2e6, "low": -2e6}.get(start, 0)
    x = x.round({"tied": -6, "constant": -8}.get(start, 0)).astype(dtype)
    if dtype[0] == "f":
        x[::997] = np.nan
        if start == "infinite":
            x[:4000] = -np.inf
    for capacity in (1, 50, 4096):
        sketch = tc.TailSketch(capacity, tail).update(x[-60:]).update(x[:-60])
        assert sketch.n == np.count_nonzero(~np.isnan(x))
        np.testing.assert_array_equal(kept(sketch), most_extreme(x, capacity, tail))
        assert sketch.to_bytes() == tc.TailSketch(capacity, tail).update(np.roll(x, 60)).to_bytes()


@pytest.mark.parametrize("decimals", [0, 9])
@pytest.mark.parametrize("capacity", [4096, 9001, 30_000])
def test_large_merges_rebuild_the_heap(capacity, decimals):
    x = np.random.default_rng(0).normal(size=(5, 7000)).round(decimals)
    sketch = tc.TailSketch(capacity)
    for row in x[:4]:
        sketch.merge(tc.TailSketch(capacity).update(row))
    for few in np.split(x[4], 70):
        sketch.update(few)
    np.testing.assert_array_equal(kept(sketch), most_extreme(x, capacity, "upper"))


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("dtype", ["f4", "i4", "i8"])
@pytest.mark.parametrize("floor", [1 - 1e-12, 1 + 1e-12, 0.5, -1e300, 1e300, -1e10, 1e10, -np.inf])
def test_a_floor_that_the_arrays_type_cannot_hold(sign, dtype, floor):
    tail = "upper" if sign > 0 else "lower"
    sketch = tc.TailSketch(1, tail).update(sign * floor)
    for position in (0, 1, 77):
        x = np.zeros(200, dtype)
        x[position] = sign
        assert kept(copy.copy(sketch).update(x)) == [sign * max(floor, 1)]


@seeded(200)
@given(
    st.lists(st.lists(st.floats(), max_size=12), max_size=6),
    st.integers(1, 9),
    st.sampled_from(["upper", "lower"]),
    st.randoms(use_true_random=False),
)
def test_any_arrangement_of_updates_and_merges_keeps_the_same_values(parts, capacity, tail, random):
    values = [value for part in parts for value in part]
    one_by_one = tc.TailSketch(capacity, tail)
    for value in values:
        one_by_one.update(value)
    np.testing.assert_array_equal(kept(one_by_one), most_extreme(values, capacity, tail))
    sketches = [tc.TailSketch(capacity, tail).update(part) for part in [[], *parts]]
    in_turn = tc.TailSketch(capacity, tail)
    for sketch in sketches:
        in_turn.merge(sketch)
    assert in_turn.to_bytes() == one_by_one.to_bytes()
    while len(sketches) > 1:
        random.shuffle(sketches)
        sketches[0].merge(sketches.pop())
    assert without_order(sketches[0]) == without_order(one_by_one)


@pytest.mark.filterwarnings("ignore::tailcore.TailWarning")
@pytest.mark.parametrize("tail", ["upper", "lower"])
@pytest.mark.parametrize("method", ["auto", "et", "qt", tc.FixedK(20, trials=2000)], ids=str)
def test_answers_equal_the_in_memory_ones_to_the_bit(tail, method):
    x = np.random.default_rng(1).standard_t(6, size=20_000)
    sketch = tc.TailSketch(tail=tail).update(x[:7]).update(x[7:])
    options = {"method": method, "tail": tail}
    for ask in (tc.estimate, tc.bound, tc.interval):
        assert ask(sketch, 1e-5, **options) == ask(x, 1e-5, **options)
    assert tc.fit(sketch, **options).bound(1e-5) == tc.bound(x, 1e-5, **options)
    assert tc.calibrate(len(x), 1e-5, **options)(sketch) == tc.bound(x, 1e-5, **options)


def test_layouts_and_containers():
    x = np.random.default_rng(2).normal(size=(40, 50, 6))
    for view in (x, x.T, x[::2, ::-3], x[:, 1, 2], x.transpose(1, 0, 2), x[0, 0].tolist()):
        sketch = tc.TailSketch(5).update(np.full(5, -9.0)).update(view)
        np.testing.assert_array_equal(kept(sketch), most_extreme(view, 5, "upper"))
    masked = tc.TailSketch(5).update(np.ma.masked_greater(x, 1))
    assert masked.to_bytes() == tc.TailSketch(5).update(x[x <= 1]).to_bytes()
    singles = (
        tc.TailSketch(5).update(np.float32(2)).update(np.int8(3)).update(np.array(1)).update(4)
    )
    assert kept(singles.update(np.ma.masked)).tolist() == [4, 3, 2, 1]


@pytest.mark.filterwarnings("ignore::tailcore.TailWarning")
def test_a_list_of_sketches_is_a_batch():
    rng = np.random.default_rng(3)
    samples = [rng.exponential(size=n) for n in (300, 5000, 800)]
    sketches = [
        tc.TailSketch(size).update(x) for size, x in zip((400, 20, 99), samples, strict=True)
    ]
    with pytest.warns(tc.TailWarning, match="capacity=80"):
        found = tc.bound(sketches, 1e-4, method=tc.QuadraticTail(80))
    expected = [tc.bound(x, 1e-4, method=tc.QuadraticTail(80)) for x in samples]
    np.testing.assert_array_equal(found, [expected[0], np.nan, expected[2]])
    mixed = tc.bound([sketches[0], *samples[1:]], 1e-4, method=tc.QuadraticTail(80))
    np.testing.assert_array_equal(mixed, expected)


def test_nan_follows_the_policy_of_the_question():
    x = np.random.default_rng(4).exponential(size=1000)
    late = x.copy()
    late[700] = np.nan
    sketch = tc.TailSketch(200).update(x).update(float("nan")).update(late)
    assert sketch.n == 1999
    with pytest.warns(tc.TailWarning, match="omit"):
        assert np.isnan(tc.estimate(sketch, 1e-4, method="qt"))
    with pytest.raises(ValueError, match="2 NaN"):
        tc.estimate(sketch, 1e-4, method="qt", nan_policy="raise")
    options = {"method": tc.ExponentialTail(150), "nan_policy": "omit"}
    assert tc.estimate(sketch, 1e-4, **options) == tc.estimate(np.r_[x, late], 1e-4, **options)


def test_a_small_sketch_names_the_capacity_that_serves_every_target():
    x = np.random.default_rng(5).exponential(size=50_000)
    targets = [1e-5, 0.01]
    with pytest.raises(tc.TailError, match="capacity=1000 "):
        tc.bound(tc.TailSketch(10).update(x), targets, method="qt")
    enough = tc.bound(tc.TailSketch(1000).update(x), targets, method="qt")
    np.testing.assert_array_equal(enough, tc.bound(x, targets, method="qt"))
    with pytest.raises(tc.TailError, match="has 0"):
        tc.bound(tc.TailSketch(), 1e-3, method="qt")


def test_the_other_tail_is_refused():
    lower = tc.TailSketch(tail="lower").update(np.arange(500))
    with pytest.raises(ValueError, match='pass tail="lower"'):
        tc.bound(lower, 1e-3)
    with pytest.raises(ValueError, match="same tail"):
        tc.TailSketch().merge(lower)


def test_unequal_capacities_keep_only_what_is_known():
    small, large = tc.TailSketch(3).update([10, 11, 12, 13]), tc.TailSketch(6).update([1, 2, 20, 3])
    expected = copy.copy(small).merge(large)
    with pytest.warns(tc.TailWarning, match="falls from 6 to 3"):
        large.merge(small)
    assert without_order(large) == without_order(expected)
    assert (large.n, large.capacity, kept(large).tolist()) == (8, 3, [20, 13, 12])
    whole = tc.TailSketch(6).update([1, 2]).merge(tc.TailSketch(3).update([5, 6, 7]))
    assert (whole.capacity, kept(whole).tolist()) == (6, [7, 6, 5, 2, 1])


def test_durations_take_the_finest_unit_seen():
    rng = np.random.default_rng(6)
    coarse = rng.exponential(900, size=700).astype("i8").astype("m8[ms]")
    fine = rng.exponential(900_000, size=700).astype("i8").astype("m8[us]")
    tens = np.array([400, 500], "m8[10ms]")
    forward = (
        tc.TailSketch(99).update(coarse).update(fine).update(tens).update(timedelta(seconds=7))
    )
    backward = tc.TailSketch(99).update(np.timedelta64(7, "s")).update(tens).update(fine)
    assert without_order(forward) == without_order(backward.merge(tc.TailSketch(99).update(coarse)))
    whole = np.concatenate([coarse, fine, tens, [np.timedelta64(7, "s")]])
    assert forward.to_bytes() == tc.TailSketch(99).update(whole).to_bytes()
    assert tc.bound(forward, 1e-4, method="qt") == tc.bound(whole, 1e-4, method="qt")
    with pytest.raises(TypeError, match="durations or plain numbers"):
        forward.update(1.0)
    with_nat = np.zeros(300, "m8[us]")
    with_nat[5] = np.timedelta64("NaT")
    assert forward.update(with_nat).n == len(whole) + 299


@pytest.mark.parametrize(
    "bad", ["1.5", None, True, 1j, [1.0, "a"], np.timedelta64(1, "s")], ids=repr
)
def test_a_refused_update_changes_nothing(bad):
    sketch = tc.TailSketch(4).update([1.0, 2.0])
    before = sketch.to_bytes()
    with pytest.raises(TypeError):
        sketch.update(bad)
    assert sketch.to_bytes() == before


@pytest.mark.parametrize("capacity", [0, -1, 2.5, 10**7 + 1, float("nan")])
def test_capacity_is_checked(capacity):
    with pytest.raises(ValueError, match="capacity="):
        tc.TailSketch(capacity)


def test_the_count_cannot_overflow():
    sketch = tc.TailSketch(2).update(1.0)
    for _ in range(49):
        sketch.merge(sketch)
    with pytest.raises(ValueError, match="at most"):
        sketch.merge(sketch)
    assert pickle.loads(pickle.dumps(sketch)).n == 2**49


def test_threads_may_update_merge_and_read_at_once():
    x = np.random.default_rng(7).normal(size=(6, 120_000)) + np.linspace(0, 3, 120_000)
    shared = tc.TailSketch(500)

    def feed(row):
        for part in np.split(row, 4):
            shared.update(part[:20_000]).merge(tc.TailSketch(500).update(part[20_000:28_000]))
            for value in part[28_000:].tolist():
                shared.update(value)
            tc.TailSketch.from_bytes(shared.to_bytes())

    threads = [threading.Thread(target=feed, args=(row,)) for row in x]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert without_order(shared) == without_order(tc.TailSketch(500).update(x))


LARGE = 1_500_000  # two sketches of this capacity merge without the GIL


@pytest.fixture(scope="module")
def large_rows():
    return np.random.default_rng(8).normal(size=(2, LARGE))


def merge_with_a_signal_waiting(sketch, values, handler):
    previous = signal.signal(signal.SIGINT, lambda *_: handler())
    # No Python runs between these two, so the merge is the first to see the signal.
    steps = [interrupt_main, partial(sketch._kept.fold, values, len(values), 0, 0, None)]
    try:
        list(map(operator.call, steps))
    finally:
        signal.signal(signal.SIGINT, previous)


def test_an_interrupt_in_a_long_rebuild_changes_nothing(large_rows):
    sketch = tc.TailSketch(LARGE).update(large_rows[0])
    before = sketch.to_bytes()

    def interrupt():
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        merge_with_a_signal_waiting(sketch, large_rows[1], interrupt)
    assert sketch.to_bytes() == before


@pytest.mark.filterwarnings("ignore::tailcore.TailWarning")
@pytest.mark.parametrize("capacity", [LARGE, 2])
def test_an_update_that_arrives_in_a_long_rebuild_is_kept(large_rows, capacity):
    sketch, late = tc.TailSketch(LARGE).update(large_rows[0]), [7.0, 8.0, 9.0]
    counts = []

    def merge_the_late_values():
        counts.append(sketch.merge(tc.TailSketch(capacity).update(late)).n)

    merge_with_a_signal_waiting(sketch, large_rows[1], merge_the_late_values)
    assert (counts, sketch.n, sketch.capacity) == ([LARGE + 3], 2 * LARGE + 3, capacity)
    expected = most_extreme(np.append(large_rows, late), capacity, "upper")
    np.testing.assert_array_equal(kept(sketch), expected)


@pytest.mark.parametrize("size", [5000, LARGE])
@pytest.mark.parametrize("order", [1, -1])
def test_a_rebuild_takes_the_finer_unit(large_rows, size, order):
    coarse = (1e3 * large_rows[0, :size]).astype("i8").astype("m8[ms]")
    fine = (1e6 * large_rows[1, :size]).astype("i8").astype("m8[us]")
    first, second = [coarse, fine][::order]
    sketch = tc.TailSketch(size).update(first).update(second).update(np.timedelta64(1, "s"))
    whole = np.concatenate([coarse, fine, [np.timedelta64(1, "s")]])
    np.testing.assert_array_equal(kept(sketch), most_extreme(whole, size, "upper"))


def test_a_large_sketch_is_saved_where_no_thread_can_start(large_rows, monkeypatch):
    def refuse(_):
        raise RuntimeError("can't create new thread at interpreter shutdown")

    monkeypatch.setattr(threading.Thread, "start", refuse)
    sketch = tc.TailSketch(LARGE).update(large_rows)
    np.testing.assert_array_equal(kept(sketch), most_extreme(large_rows, LARGE, "upper"))
