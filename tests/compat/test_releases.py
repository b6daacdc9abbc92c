"""What each release promised still holds. The files come from tests/store_release.py."""

import base64
import json
import pickle

import numpy as np
import pytest

import tailcore as tc
from tests import store_release
from tests.store_release import STORED, sample
from tests.support import quiet

pytestmark = quiet

RELEASES = {path.stem: json.loads(path.read_text()) for path in STORED.glob("release_*.json")}
every_release = pytest.mark.parametrize("release", RELEASES.values(), ids=RELEASES)


def by_position(parameters):
    return [each for each in parameters if each[1].startswith("POSITIONAL")]


@every_release
def test_every_name_and_argument_remains(release):
    now = store_release.names()
    assert release["names"].keys() - now.keys() == set()
    for name, before in release["names"].items():
        if before:
            assert [each for each in before if each not in now[name]] == [], name
            assert by_position(now[name])[: len(by_position(before))] == by_position(before), name
            added = [each for each in now[name] if each not in before]
            assert all(default or "VAR" in kind for _, kind, default in added), name


@every_release
def test_every_flag_and_json_key_remains(release):
    assert set(release["flags"]) <= set(store_release.flags())
    for command, keys in release["json_keys"].items():
        assert set(keys) - set(store_release.json_keys(command)) == set()


@pytest.mark.parametrize(
    ("name", "expected"), [each for r in RELEASES.values() for each in r["answers"].items()]
)
def test_named_methods_keep_their_numbers(name, expected):
    np.testing.assert_allclose(store_release.answers(name), expected, rtol=1e-5)


@every_release
def test_stored_data_open_whole(release):
    x = sample(500)
    for entry in release["calibrations"]:
        cal = tc.Calibration.from_json(json.dumps(entry["json"]))
        np.testing.assert_allclose(cal(x), entry["answer"], rtol=1e-5)
    opened = {k: pickle.loads(base64.b64decode(v)) for k, v in release["pickles"].items()}
    expected = tc.bound(x, 1e-3, method="qt")
    assert opened["calibration"](x) == pytest.approx(expected, rel=1e-9)
    for sketch in (opened["sketch"], tc.TailSketch.from_bytes(base64.b64decode(release["sketch"]))):
        assert (sketch.n, sketch.capacity) == (500, 100)
        assert tc.bound(sketch, 1e-3, method="qt") == pytest.approx(expected, rel=1e-9)
