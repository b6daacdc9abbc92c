"""Writes the manual's synthetic data files: ``python examples/make_data.py [FOLDER]``.

The draws come from NumPy's RandomState, whose streams do not change between releases.
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import stats


def peaks() -> Iterator[str]:
    flow = stats.genextreme(-0.1, loc=900, scale=300).rvs(80, random_state=1)
    yield "# Synthetic annual peak flows, from a GEV whose 100-year level is 2652."
    yield "year,flow"
    yield from (f"{year},{value:.0f}" for year, value in enumerate(flow, start=1945))


def usgs_peaks() -> Iterator[str]:
    flow = 10 ** stats.pearson3(0.1, loc=3.7, scale=0.25).rvs(125, random_state=11)
    flow[[71, 88, 102]] *= 0.12  # droughts
    yield "# Synthetic peaks in the layout of the USGS. The 100-year flood is 19,900 cfs."
    yield "agency_cd\tsite_no\tpeak_dt\tpeak_va\tpeak_cd\tyear_last_pk"
    yield "5s\t15s\t10d\t8s\t33s\t4s"
    for year, value in enumerate(flow, start=1900):
        if year >= 1965 or value > 13_000:  # before the gauge, only large floods were noted
            code = "7" * (year < 1965)
            yield f"USGS\t00000000\t{year}-04-15\t{float(f'{value:.3g}'):g}\t{code}\t"


def rain() -> Iterator[str]:
    days = np.arange("1990-01-01", "2020-01-01", dtype="datetime64[D]")
    random = np.random.RandomState(2)
    depth = (random.uniform(size=len(days)) < 0.3) * random.exponential(8, size=len(days))
    yield "# Synthetic daily rain in mm: independent days, whose 100-year level is 74.4."
    yield "date,rain"
    yield from (f"{day},{round(value, 1):g}" for day, value in zip(days, depth, strict=True))


def losses() -> Iterator[str]:
    random = np.random.RandomState(7)
    loss = stats.lognorm(1.5, scale=10).rvs(3000, random_state=random).round(2)
    deductible = random.choice([5, 25, 100], len(loss), p=[0.3, 0.4, 0.3])
    cap = deductible + random.choice([500, 5000], len(loss))
    yield "# Synthetic fire losses of ten years, in thousands. Only those past their deductible"
    yield "# were reported. They are lognormal, with a median of 10 and a sigma of 1.5."
    yield "loss,deductible,capped"
    for value, least, most in zip(loss, deductible, cap, strict=True):
        if value > least:
            yield f"{min(value, most):.2f},{least},{'yes' if value > most else 'no'}"


def latency() -> Iterator[str]:
    seconds = np.random.RandomState(4).lognormal(np.log(0.02), 0.7, size=200_000)
    yield "# Synthetic request times, as Prometheus shows them. One in a million passes 0.557 s."
    yield "# TYPE request_seconds histogram"
    for edge in [*(f"{0.005 * 1.5**power:.3g}" for power in range(13)), "+Inf"]:
        yield f'request_seconds_bucket{{le="{edge}"}} {(seconds <= float(edge)).sum()}'
    yield f"request_seconds_sum {seconds.sum():.1f}"
    yield f"request_seconds_count {len(seconds)}"


def timings(seed: int, slow_sigma: float) -> Iterator[str]:
    random = np.random.RandomState(seed)
    yield "job,fork,ms"
    for job, sigma in (("read", 0.2), ("write", slow_sigma)):
        for fork in range(1, 6):
            times = random.lognormal(random.normal(3, 0.02), sigma, size=150)
            yield from (f"{job},{fork},{value:.2f}" for value in times)


FILES = {"peaks.csv": peaks, "rain.csv": rain, "losses.csv": losses, "latency.prom": latency}
FILES |= {"before.csv": lambda: timings(5, 0.2), "after.csv": lambda: timings(6, 0.4)}
FILES |= {"peaks.rdb": usgs_peaks}

if __name__ == "__main__":
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent
    for name, lines in FILES.items():
        (folder / name).write_text("\n".join(lines()) + "\n", encoding="utf-8")
