"""A grid in, and a grid of answers out, with its coordinates and units."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

import tailcore as tc

from ._answers import data_keywords, questions
from ._covariates import in_words, model_and_climates
from ._groups import Group, Reading
from ._json import with_the_file
from ._options import Options
from ._table import write_rows
from ._text import about_the_file, about_the_sample, aligned, labelled, percent, period_heading
from ._wording import CommandError, advised, count_of, figure


@dataclass(frozen=True)
class Grid:
    """`answers` is an xarray Dataset. `doubts` has a sentence for each status that occurs."""

    answers: Any
    description: str
    doubts: dict[str, str]


def _fit(group: Group, options: Options) -> tuple[Any, str]:
    if options.covariates:
        model, climate, _ = model_and_climates(group, options)
        return model.at(paired=False, **climate), f"{options.method} at {in_words(climate)}"
    method = options.method_object()
    fit = tc.fit(
        group.sample, method=method, nan_policy="omit", workers=-1, **data_keywords(options)
    )
    return fit, fit.summary().findings["method"]


def _answers(fit: Any, group: Group, options: Options) -> Any:
    import xarray as xr

    level, variables = options.confidence_level, {}
    asked = xr.DataArray(
        options.p or options.return_period, dims="p" if options.p else "return_period"
    )
    if options.return_period and (options.unit or isinstance(options.block, str)):
        asked.attrs["units"] = options.unit or "year"

    def add(names: list[str], rows: list[Any], along: Any) -> None:
        for name, column in zip(names, zip(*rows, strict=True), strict=False):
            bare = [
                each.drop_vars([n for n in each.coords if n not in fit.n.coords]) for each in column
            ]
            variables[name] = xr.concat(bare, along.rename(along.dims[0]))

    add(
        ["estimate", "low", "high", "predictive"][: (3 + options.predict) * bool(asked.size)],
        [
            (fit.estimate(target), *fit.interval(target, confidence_level=level))
            + ((fit.predict(target),) if options.predict else ())
            for _, _, target in questions(group, options)
        ],
        asked,
    )
    add(
        ["chance", "chance_low", "chance_high"][: 3 * bool(options.exceedance)],
        [
            (fit.exceedance(value), *fit.exceedance_interval(value, confidence_level=level))
            for value in options.exceedance
        ],
        xr.DataArray(options.exceedance, dims="value"),
    )
    for name, variable in variables.items():
        # The input's other attributes, such as its valid range, do not describe these answers.
        units = "1" if name.startswith("chance") else variable.attrs.get("units")
        variable.attrs, variable.encoding = {"units": units} if units else {}, {}
    return xr.Dataset({**variables, "n": fit.n, "status": fit.status})


def answer_grid(group: Group, options: Options) -> Grid:
    """Answer for every cell."""
    for flag in ("compare", "plot", "report"):
        if getattr(options, flag):
            raise CommandError(f"--{flag} is for a series, and this is a grid: use --output OUT.nc")
    if group.failure:
        raise CommandError(group.failure)
    with tc.held_warnings() as held:
        fit, description = _fit(group, options)
        answers = _answers(fit, group, options)
    # A cell with no value at all, such as the sea on a map of the land, is no cause for a doubt.
    answers["status"] = answers["status"].where(answers["n"] > 0, "no data")
    counts = Counter(n for words in answers["status"].values.flat for n in str(words).split(", "))
    doubts = dict(group.doubts)
    for warning in held:
        for status, cause in warning.causes.items():
            where = count_of(counts[status], "cell") if counts[status] else "some cells"
            if counts[status] or status != "too short":
                doubts.setdefault(status, f"{where}: {advised(status, cause)}")
    answers.attrs = {
        "method": description,
        "tail": options.tail,
        "confidence_level": options.confidence_level,
        "doubts": "\n".join(doubts.values()),
        "source": f"tailcore {tc.__version__}",
    }
    return Grid(answers, description, doubts)


def grid_as_text(reading: Reading, grid: Grid, options: Options) -> str:
    """Return the range of the answers over the grid."""
    cells = grid.answers["n"]
    shape = " by ".join(f"{size} {name}" for name, size in cells.sizes.items())
    about = [
        *about_the_file(reading, options),
        *about_the_sample(reading.groups[0], options),
        ("grid", f"{shape}; {count_of(int((cells > 0).sum()), 'cell')} with data"),
        ("method", f"{grid.description}, {options.tail} tail"),
    ]
    words = {"low": f"{percent(options)} low", "high": f"{percent(options)} high"}
    words |= {"return_period": period_heading(options)}
    rows = [["question", "answer", "least", "median", "greatest", "cells"]]
    for name, variable in grid.answers.drop_vars(["n", "status"]).data_vars.items():
        for layer in variable:
            found, dim = layer.values[~np.isnan(layer.values)], variable.dims[0]
            spread = np.quantile(found, [0, 0.5, 1], method="lower") if found.size else [np.nan] * 3
            asked = f"{words.get(dim, dim)} {float(layer[dim]):.10g}"
            rows.append([asked, words.get(name, name), *map(figure, spread), f"{found.size:,}"])
    rows[1:] = sorted(rows[1:], key=lambda row: [each[0] for each in rows].index(row[0]))
    doubts = [*grid.doubts.values(), *(doubt for _, doubt in reading.doubts)]
    closing = [("doubt", doubt) for doubt in doubts]
    closing += [] if options.output else [("note", "--output OUT.nc saves every cell's answer")]
    lines = [labelled(*pair) for pair in about]
    lines += [*aligned(rows, names=2), "", *(labelled(*pair) for pair in closing)]
    return "\n".join(lines).rstrip()


def grid_as_json(reading: Reading, grid: Grid, options: Options) -> str:
    """Return every cell's answer for a program, as nested lists."""

    def plain(variables: Any) -> dict[str, Any]:
        return {
            str(name): {
                "dims": list(each.dims),
                "units": each.attrs.get("units"),
                "data": (each if each.dtype.kind in "fiu" else each.astype(str)).values.tolist(),
            }
            for name, each in variables.items()
        }

    report = {
        "n": reading.groups[0].n,
        "method": options.method,
        "method_details": grid.description,
        "grid": {"coords": plain(grid.answers.coords), "answers": plain(grid.answers.data_vars)},
        "doubts": list(grid.doubts.values()),
        "doubt_names": list(grid.doubts),
    }
    return with_the_file(report, reading, options)


def save_grid(grid: Grid, path: str) -> None:
    """Write NetCDF, or a table with a row for each cell and question."""
    if path.lower().endswith(".nc"):
        grid.answers.to_netcdf(path)
    else:
        write_rows(grid.answers.to_dataframe().reset_index().to_dict("records"), path)
