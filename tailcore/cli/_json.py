"""The answers as JSON."""

from __future__ import annotations

import json
import math
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

import tailcore as tc

from ._answers import Analysis, Level
from ._groups import Reading
from ._options import Options


def finite(value: Any) -> Any:
    """Replace NaN and infinity, which JSON lacks, by null."""
    if isinstance(value, dict):
        return {key: finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _result(level: Level) -> dict[str, Any]:
    return {k: v for k, v in asdict(level).items() if k != "predictive" or v is not None}


def _method_fields(analysis: Analysis) -> dict[str, Any]:
    return {
        "method": analysis.method,
        "method_details": analysis.description,
        "results": [_result(level) for level in analysis.levels],
        "exceedances": [asdict(each) for each in analysis.exceedances],
        **({"layers": [asdict(each) for each in analysis.payments]} if analysis.payments else {}),
        "params": analysis.params,
        "status": analysis.error_status if analysis.error else ", ".join(analysis.doubts) or "ok",
        "doubts": list(analysis.doubts.values()),
        "doubt_names": list(analysis.doubts),
        "error": analysis.error,
    }


def _group_fields(analysis: Analysis, options: Options) -> dict[str, Any]:
    group, runs = analysis.group, analysis.group.runs
    fields = {"n": options.sample_size or group.n, **_method_fields(analysis)}
    fields |= {"xi": analysis.xi, "extremal_index": analysis.extremal_index, "rate": group.rate}
    if runs and not group.failure:
        dated = isinstance(runs.run_length, np.timedelta64)
        length: Any = runs.run_length
        fields["clusters"] = {
            "count": runs.clusters,
            "exceedances": runs.exceedances,
            "threshold": runs.threshold,
            "run_length": length / np.timedelta64(1, "s") if dated else length,
        }
    if isinstance(group.sample, tc.BlockMaxima):
        dropped = [str(label) for label in group.sample.dropped.label]
        fields["blocks"] = {"count": len(group.sample.labels), "dropped": dropped}
    if analysis.trend:
        fields["covariates"] = analysis.trend
    if options.compare:
        fields["comparison"] = [_method_fields(rival) for rival in analysis.rivals]
    return fields


def with_the_file(report: dict[str, Any], reading: Reading, options: Options) -> str:
    """Add what was read and asked to the answers, and return the whole as text."""
    account = reading.account
    names = [*report["doubt_names"], *(name for name, _ in reading.doubts)]
    failed = report.get("error") is not None
    report |= {
        "status": report["status"] if failed else ", ".join(dict.fromkeys(names)) or "ok",
        "doubts": [*report["doubts"], *(doubt for _, doubt in reading.doubts)],
        "doubt_names": names,
        "target": "shortfall" if options.shortfall else "quantile",
        "tail": options.tail,
        "confidence_level": options.confidence_level,
        "rate": reading.groups[0].rate,
        "return_period_unit": options.unit or ("year" if isinstance(options.block, str) else None),
        "thin": options.thin,
        "file": options.file,
        "column": account.column,
        "unit": account.unit,
        "skipped": {what: asdict(tally) for what, tally in account.skipped.items()},
        "notes": reading.notes,
        "version": tc.__version__,
    }
    return json.dumps(finite(report), indent=2, allow_nan=False)


def as_json(reading: Reading, analyses: Sequence[Analysis], options: Options) -> str:
    """Return the answers for a program."""
    if reading.account.by is None:
        return with_the_file(_group_fields(analyses[0], options), reading, options)
    groups = [
        {"group": one.group.name, "unit": reading.unit_of(one.group), **_group_fields(one, options)}
        for one in analyses
    ]
    report = {
        "n": sum(group.n for group in reading.groups),
        "method": options.method,
        **{
            key: [
                {"group": group["group"], **row} for group in groups for row in group.get(key, ())
            ]
            for key in ["results", "exceedances"] + ["layers"] * bool(options.layer)
        },
        "doubts": [],
        "doubt_names": [],
        "pooled": options.pool,
        "groups": groups,
    }
    return with_the_file(report, reading, options)
