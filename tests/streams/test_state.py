"""A monitor's stored state, and its C interface."""

import copy
import ctypes
import json
import pickle
import struct
import zlib

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import tailcore as tc
from tailcore._streams import monitor as module
from tests import store_monitors
from tests.hosts.test_hosts import compiled

pytestmark = pytest.mark.kernel

X = np.random.default_rng(0).exponential(size=(2, 3000))

C_HOST = """
#include <Python.h>
#include <pthread.h>
#include "tailcore.h"

typedef struct { const tailcore_monitor *m; ptrdiff_t stream, n; double *x, *levels, *p; } job;

static void *work(void *given) {
    job *j = given;
    for (ptrdiff_t i = 0; i < j->n; i++) {
        j->m->level(j->m->state, j->stream, j->levels + i * j->m->width);
        j->m->update(j->m->state, j->stream, j->x + i, 1, NULL, j->p + i);
    }
    return NULL;
}

/* The caller holds the GIL throughout, so a kernel that wanted it would hang. */
int step(PyObject *capsule, double *x, double *levels, double *p, ptrdiff_t n) {
    const tailcore_monitor *m = PyCapsule_GetPointer(capsule, TAILCORE_MONITOR_CAPSULE_NAME);
    if (!m || m->version < TAILCORE_MONITOR_VERSION || m->streams != 2) return -2;
    if (m->update(m->state, 2, x, n, NULL, NULL) != TAILCORE_NO_SUCH_STREAM) return -3;
    job first = {m, 0, n, x, levels, p};
    pthread_t thread;
    pthread_create(&thread, NULL, work, &first);
    int status = m->update(m->state, 1, x + n, n, levels + n * m->width, p + n);
    pthread_join(thread, NULL);
    return status;
}
"""


def stepped():
    monitor = tc.Monitor(1e-3)
    monitor.update(X[0])
    return monitor


def resealed(data):
    return data[:-4] + struct.pack("<I", zlib.crc32(data[:-4]))


@pytest.mark.parametrize("name", store_monitors.CASES)
def test_stored_monitors_go_on_as_they_did_whatever_the_present_tuning(name, monkeypatch):
    monkeypatch.setattr(module, "TUNING", {})
    target, options, shape = store_monitors.CASES[name]
    monitor = store_monitors.load(name)
    assert (monitor.target, monitor.follow) == (target, options.get("follow", "auto"))
    expected = json.loads(store_monitors.LEVELS.read_text())[name]
    assert_allclose(store_monitors.continued(monitor, shape), expected, rtol=1e-6)


def test_copies_are_independent_and_an_unused_monitor_can_be_stored():
    monitor, unused = stepped(), tc.Monitor([0.1, tc.Shortfall(0.01)], support=(0, None))
    copies = [copy.copy(monitor), copy.deepcopy(monitor), pickle.loads(pickle.dumps(monitor))]
    expected = monitor.update(X[1])
    for each in copies:
        assert_array_equal(each.update(X[1]), expected)
    assert b"tailcore._" not in pickle.dumps(monitor)
    again = tc.Monitor.from_bytes(unused.to_bytes())
    assert (again.support, again.n, again.status) == ((0, None), 0, "too short")
    assert_array_equal(again.update(X.T), unused.update(X.T))


def test_damage_is_refused():
    good = stepped().to_bytes()
    for place in [*range(600), *range(600, len(good), 41)]:
        flipped = good[:place] + bytes([good[place] ^ 1 << place % 8]) + good[place + 1 :]
        for bad in (good[:place], flipped):
            with pytest.raises(ValueError, match=r"damaged|not a monitor"):
                tc.Monitor.from_bytes(bad)
    with pytest.raises(ValueError, match="upgrade tailcore"):
        tc.Monitor.from_bytes(good[:4] + b"\x02" + good[5:])
    with pytest.raises(TypeError, match="to_bytes"):
        tc.Monitor.from_bytes("state.bin")


@pytest.mark.parametrize("word", [2**63 - 1, 2**64 - 1, 2**62, 0])
def test_nonsense_under_a_right_checksum_cannot_crash(word):
    good = stepped().to_bytes()
    start = 18 + struct.unpack_from("<I", good, 6)[0]
    refused = 0
    for place in range(start, start + 2800, 8):
        try:
            bad = resealed(good[:place] + struct.pack("<Q", word) + good[place + 8 :])
            tc.Monitor.from_bytes(bad).update(X[1, :1100], p_values=True)
        except ValueError:
            refused += 1
    assert refused > 0
    with pytest.raises(ValueError, match="damaged"):
        tc.Monitor.from_bytes(resealed(good.replace(b'"window":8000', b'"window":9000')))


def test_c_threads_get_the_same_bits_without_the_gil(tmp_path):
    (source := tmp_path / "host.c").write_text(C_HOST, encoding="utf-8")
    step = ctypes.PyDLL(str(compiled(source))).step
    step.argtypes = [ctypes.py_object, *[ctypes.c_void_p] * 3, ctypes.c_ssize_t]
    monitor, levels, p = tc.Monitor([0.01, 1e-3]), np.empty((2, 6000)), np.empty_like(X)
    expected, expected_p = copy.copy(monitor).update(X.T, p_values=True)
    monitor.update(np.empty((0, 2)))
    capsule = monitor.capsule
    del monitor
    assert step(capsule, X.ctypes.data, levels.ctypes.data, p.ctypes.data, 3000) == 0
    assert_array_equal(levels[0].reshape(3000, 2).T, expected[..., 0])
    assert_array_equal(levels[1].reshape(2, 3000), expected[..., 1])
    assert_array_equal(p.T, expected_p)
