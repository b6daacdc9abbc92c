"""Runs the command, and turns each failure into a message and an exit status."""

from __future__ import annotations

import io
import os
import sys
from collections.abc import Sequence

from ._answers import analyse
from ._arguments import parse_arguments
from ._baseline import compare_with_baseline
from ._grid import answer_grid, grid_as_json, grid_as_text, save_grid
from ._groups import read_file
from ._json import as_json
from ._monitor import monitor
from ._options import Options
from ._page import save_page
from ._picture import require_matplotlib, save_picture
from ._table import save_table
from ._text import as_text
from ._wording import CommandError, printable, reason_for

_INTERRUPTED = 130
_PIPE_CLOSED = 141


def _run(argv: Sequence[str] | None) -> int:
    options = parse_arguments(argv)
    if options.baseline is not None:
        return compare_with_baseline(options)
    (monitor if options.monitor else _answer)(options)
    return 0


def _answer(options: Options) -> None:
    if options.plot or options.report:
        require_matplotlib()
    reading = read_file(options)
    if reading.groups[0].is_grid:
        grid = answer_grid(reading.groups[0], options)
        print((grid_as_json if options.json else grid_as_text)(reading, grid, options), flush=True)
        if options.output:
            save_grid(grid, options.output)
        return
    analyses = analyse(reading, options)
    print((as_json if options.json else as_text)(reading, analyses, options), flush=True)
    if options.output:
        save_table(analyses, options)
    if options.plot:
        save_picture(analyses, reading.account.column, reading.with_unit_of_time(options))
    if options.report:
        save_page(reading, analyses, options)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command on `argv`, by default the process's arguments, and return its status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name the terminal cannot show
    try:
        return _run(argv)
    except BrokenPipeError:
        # Python flushes once more at exit, and would complain again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _PIPE_CLOSED
    except KeyboardInterrupt:
        return _INTERRUPTED
    except (CommandError, OSError, ValueError) as error:
        message = "\n".join(map(printable, reason_for(error).split("\n")))
        print(f"tailcore: {message}", file=sys.stderr)
        return 1
