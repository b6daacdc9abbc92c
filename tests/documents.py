"""Runs a Markdown page's examples, in order and in one namespace. It needs no test packages.

A ```pycon block is a doctest, and a ```python block must run. In a ```console block each line that
starts with "$ " is a command, and the lines below it are its output. Warnings count as output, so a
page cannot hide one. The examples run in a scratch folder that holds a copy of examples/.
"""

import argparse
import contextlib
import doctest
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import textwrap
import warnings
from pathlib import Path
from typing import NamedTuple

EXAMPLES = Path(__file__).resolve().parent.parent / "examples"
BLOCK = re.compile(r"^```(python|pycon|console)\n(.*?)^```", re.MULTILINE | re.DOTALL)
COMMAND = re.compile(r"^\$ ((?:.*\\\n)*.*\n)((?:(?!\$ ).*\n)*)", re.MULTILINE)
PROGRAMS = {"tailcore": [sys.executable, "-m", "tailcore"], "python": [sys.executable]}
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


class Mismatch(NamedTuple):
    """`line` is where the shown output starts, counted from 0."""

    line: int
    source: str
    shown: str
    found: str

    def __str__(self):
        return f"line {self.line}: {self.source}shows:\n{self.shown}but gives:\n{self.found}"


class Recorder(doctest.DocTestRunner):
    def __init__(self):
        super().__init__(verbose=False, optionflags=FLAGS)
        self.mismatches = []

    def report_failure(self, out, test, example, got):
        line = test.lineno + example.lineno + example.source.count("\n")
        self.mismatches.append(Mismatch(line, example.source, example.want, got))

    def report_unexpected_exception(self, out, test, example, exc_info):
        exc_info[1].add_note(f"in {test.filename}, line {test.lineno + example.lineno + 1}")
        raise exc_info[1]


def print_warning(message, category, *_):
    print(textwrap.fill(f"{category.__name__}: {message}", 100))


def check_doctest(source, line, page, namespace):
    test = doctest.DocTestParser().get_doctest(source, namespace, page.name, str(page), line)
    runner = Recorder()
    runner.run(test, clear_globs=False)
    namespace.update(test.globs)
    return runner.mismatches


def check_commands(source, line):
    assert source.startswith("$ "), f"line {line + 1}: a console block starts with a command"
    for command in COMMAND.finditer(source):
        program, *words = shlex.split(command[1].replace("\\\n", " "), comments=True)
        done = subprocess.run(
            [*PROGRAMS[program], *words], capture_output=True, encoding="utf-8", check=False
        )
        assert done.returncode == 0, f"{command[1]}failed:\n{done.stderr}"
        found = done.stderr + done.stdout
        if not doctest.OutputChecker().check_output(command[2], found, FLAGS):
            start = line + source.count("\n", 0, command.start(2))
            yield Mismatch(start, command[1], command[2], found)


def examples_in(page, first=False):
    """The page's examples, or its first Python example alone."""
    blocks = list(BLOCK.finditer(page.read_text(encoding="utf-8")))
    return [block for block in blocks if block[1] != "console"][:1] if first else blocks


def mismatches_in(page, blocks):
    """Runs these examples of the page, and returns the outputs that differ."""
    namespace, mismatches = {"__name__": "__main__"}, []
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        warnings.catch_warnings(),
    ):
        shutil.copytree(EXAMPLES, "examples")
        warnings.filterwarnings("always", category=UserWarning)
        warnings.showwarning = print_warning
        for block in blocks:
            line = block.string.count("\n", 0, block.start(2))
            if block[1] == "python":
                exec(compile("\n" * line + block[2], str(page), "exec"), namespace)
            elif block[1] == "pycon":
                mismatches += check_doctest(block[2], line, page, namespace)
            else:
                mismatches += check_commands(block[2], line)
    return mismatches


def run_page(page, first=False):
    blocks = examples_in(page, first)
    assert blocks, f"{page} has no example"
    mismatches = mismatches_in(page, blocks)
    assert not mismatches, "\n".join(f"{page}, {each}" for each in mismatches)


def update_page(page):
    """Writes the real output in place of each that differs."""
    mismatches = mismatches_in(page, examples_in(page))
    lines = page.read_text(encoding="utf-8").splitlines(keepends=True)
    for each in reversed(mismatches):
        lines[each.line : each.line + each.shown.count("\n")] = [each.found]
    page.write_text("".join(lines), encoding="utf-8")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pages", type=Path, nargs="+")
    action = parser.add_mutually_exclusive_group()
    action.add_argument("--first", action="store_true", help="run only the first Python example")
    action.add_argument("--update", action="store_true", help="rewrite the outputs that differ")
    arguments = parser.parse_args()
    for path in arguments.pages:
        if arguments.update:
            update_page(path)
        else:
            run_page(path, arguments.first)
