"""The monitor's published figures and its tuning, on the real series."""

from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import tailcore as tc
from tailcore._streams.tuning import TUNING
from tests.support import record


@pytest.fixture
def data(monkeypatch):
    pytest.importorskip("pandas")
    record("series")
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "studies")
    return import_module("monitor_series")


def test_held_out_series_keep_the_promise_at_half_the_rolling_quantiles_loss(data):
    found = data.scores(data.real(data.HELD_OUT), lambda x: tc.Monitor(data.P).update(x))
    loss, rate = found[:, 0], found[:, 1]
    assert (np.mean(np.abs(np.log(rate)) <= np.log(1.5), axis=0) >= 0.85).all()
    assert rate.max() <= 2
    assert (stats.gmean(loss) <= 0.55).all()
    assert loss.max() <= 1.35


def test_the_constants_that_tuning_moved_are_better_than_where_they_began(data):
    tune = import_module("tune_monitor")
    real, made = tune.series()
    best = tune.score(TUNING, real, made)
    assert TUNING.keys() == tune.START.keys()
    assert best < tune.score(tune.START, real, made) - tune.CLEAR_GAIN
    further = TUNING | {"far_memory": TUNING["far_memory"] / 2}
    assert best < tune.score(further, real, made) + tune.CLEAR_GAIN
