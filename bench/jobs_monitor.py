"""The monitor, against stepping libspot from Python.

libspot's time goes into refitting its tail at each excess, so it depends on the settings. It is run
with its default tail, and with the shorter one of studies/monitor.py, which is quicker to fit. It
keeps anomalies, without which its threshold sinks.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import tailcore as tc
from bench.jobs import Job, Pair, sized

P, WARM_UP = 1e-3, 10_000
SHORT_TAIL = {"level": 0.98, "max_excess": 200}


def each(step: Callable[[float], Any], values: list[float]) -> list[Any]:
    return [step(value) for value in values]


def against_libspot(how: str, streams: int = 1, **settings: Any) -> Pair:
    """Both sides take the same number of values, and go on from where they were."""
    import libspot

    rng, length = np.random.default_rng(0), sized(200_000, 4000)
    x, past = rng.standard_exponential(length), rng.standard_exponential((WARM_UP, streams))
    values, monitor, spot = (
        x.tolist(),
        tc.Monitor(P),
        libspot.Spot(P, discard_anomalies=False, **settings),
    )
    spot.fit(past[:, 0].tolist())
    monitor.update(past.squeeze())
    ours = {
        "block": partial(monitor.update, x.reshape(-1, streams).squeeze()),
        "p-values": partial(monitor.update, x, p_values=True),
        "steps": partial(each, monitor.update, values),
    }[how]

    def check(*_: object) -> None:
        np.testing.assert_allclose(
            [np.median(monitor.level), spot.anomaly_threshold], 6.9, rtol=0.3
        )

    return Pair(ours, partial(each, spot.step, values), check)


DEFAULTS, SHORT = "stepping libspot", "stepping libspot, short tail"
JOBS = [
    Job("monitor, a block", DEFAULTS, partial(against_libspot, "block"), faster=4),
    Job("monitor, a block (short tail)", SHORT, partial(against_libspot, "block", **SHORT_TAIL)),
    Job("monitor, a block with p-values", DEFAULTS, partial(against_libspot, "p-values")),
    Job("monitor, a block of 100 streams", DEFAULTS, partial(against_libspot, "block", 100)),
    Job("monitor, one value a call", DEFAULTS, partial(against_libspot, "steps"), within=1),
    Job(
        "monitor, one value (short tail)",
        SHORT,
        partial(against_libspot, "steps", **SHORT_TAIL),
        within=1,
    ),
]
