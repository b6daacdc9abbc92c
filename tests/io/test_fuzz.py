"""The fuzzer's targets on their seeds, and on each input with which it has found a fault."""

import pytest

from fuzz.targets import TARGETS

FINDINGS = [
    (
        "tables",
        b"\x06[AM Details]\n[AM Values]\n12 Nov 1971,3,2\n",
    ),  # dates as a histogram's values
    ("compiled", b"\x0e\x00\x02\x00 n a3a;\x01\n1"),  # skipped lines listed out of order
    ("compiled", b'\x1f"z\n1,","\n,'),  # a raw tab in the message
]


@pytest.mark.parametrize("name", TARGETS)
def test_seeds(name):
    check, seeds = TARGETS[name]
    for seed in seeds():
        check(seed)


@pytest.mark.parametrize(("name", "data"), FINDINGS)
def test_findings(name, data):
    TARGETS[name][0](data)
