"""Runs the command, and turns each failure into a message and an exit status."""

from __future__ import annotations

import io
import os
import sys
from collections.abc import Sequence

from tailcore.io._messages import CommandError, in_command_words

from ._answers import analyse
from ._arguments import parse_arguments
from ._picture import require_matplotlib, save_picture
from ._records import read_file
from ._report import as_json, as_text

_INTERRUPTED = 130
_PIPE_CLOSED = 141


def _run(argv: Sequence[str] | None) -> None:
    options = parse_arguments(argv)
    if options.plot:
        require_matplotlib()
    reading = read_file(options)
    analyses = analyse(reading, options)
    print((as_json if options.json else as_text)(reading, analyses, options), flush=True)
    if options.plot:
        save_picture(analyses, reading.account.column, options)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command on `argv`, by default the process's arguments, and return its status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name the terminal cannot show
    try:
        _run(argv)
    except BrokenPipeError:
        # Python flushes once more at exit, and would complain again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _PIPE_CLOSED
    except KeyboardInterrupt:
        return _INTERRUPTED
    except (CommandError, OSError) as error:
        print(f"tailcore: {error}", file=sys.stderr)
        return 1
    except ValueError as error:
        print(f"tailcore: {in_command_words(error)}", file=sys.stderr)
        return 1
    return 0
