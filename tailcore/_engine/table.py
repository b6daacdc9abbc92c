"""A fit's answers as a long table, with a row for each slice and target."""

from math import prod
from typing import Any

import numpy as np

from tailcore._base.reporting import TailError, describe
from tailcore._base.statuses import FAILURE_MASK
from tailcore._base.threads import Threads
from tailcore._data.labels import target_labels
from tailcore._data.results import in_data_units
from tailcore._data.samples import Samples
from tailcore._engine.query import Query
from tailcore._methods.base import Answers


def _answers(query: Query, samples: Samples, threads: Threads) -> Answers:
    try:
        return query.answers(samples, threads)
    except TailError as error:  # no slice reaches this target, but they may reach the others
        answers = Answers.blank(query.ends, samples.extremes(1, threads))
        answers.fail(np.flatnonzero(answers.status == 0), error)
        return answers


def _key_columns(samples: Samples) -> dict[Any, Any]:
    if (labels := samples.result_format.labels) is not None:
        return labels.columns()
    places = np.indices(samples.shape).reshape(len(samples.shape), prod(samples.shape))
    return {"slice" if len(places) == 1 else f"slice_{i}": each for i, each in enumerate(places)}


def table(centre: Query, ends: Query, samples: Samples, target: Any, threads: Threads) -> Any:
    """For the queries of the estimates and of the intervals.

    Each target is answered by itself, so that its status is its own.
    """
    slices, count = prod(samples.shape), prod(centre.shape)
    values, status = np.empty((3, slices, count)), np.empty((slices, count), dtype=np.uint32)
    sign = centre.units(samples)[0]
    for i in range(count):
        one, two = (_answers(query.only(i), samples, threads) for query in (centre, ends))
        values[0, :, i], values[1:, :, i] = one.values[0], two.values[:: int(sign)]
        failure = np.maximum(one.status & FAILURE_MASK, two.status & FAILURE_MASK)
        status[:, i] = np.where(failure, failure, one.status | two.status)

    name, labels = target_labels(target)
    typed = samples.result_format._replace(quantity=None).typed
    answers = typed(in_data_units(values, sign, (3, slices * count)))
    columns = {
        name: np.tile(labels.ravel(), slices),
        "n": np.repeat(samples.extremes(1, threads).n, count),
        **dict(zip(("estimate", "low", "high"), answers, strict=True)),
        "status": describe(status.ravel()),
    }
    rows = np.repeat(np.arange(slices), count)
    keys = {f"{k}_key" if k in columns else k: v[rows] for k, v in _key_columns(samples).items()}
    return samples.library.table(keys | columns)
