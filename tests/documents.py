"""Runs a Markdown page's examples, in order and in one namespace. It needs no test packages.

A ```python block must run, and a ```pycon block is a doctest.
"""

import argparse
import doctest
import re
from pathlib import Path

BLOCK = re.compile(r"^```(python|pycon)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def run_page(page, limit=None):
    """Returns how many blocks it ran."""
    text = page.read_text(encoding="utf-8")
    blocks = list(BLOCK.finditer(text))[:limit]
    namespace = {"__name__": "__main__"}
    for block in blocks:
        line = text.count("\n", 0, block.start(2))
        if block[1] == "python":
            exec(compile("\n" * line + block[2], str(page), "exec"), namespace)
            continue
        test = doctest.DocTestParser().get_doctest(block[2], namespace, page.name, str(page), line)
        runner = doctest.DocTestRunner(
            verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
        )
        report = []
        assert not runner.run(test, out=report.append, clear_globs=False).failed, "".join(report)
        namespace.update(test.globs)
    return len(blocks)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("page", type=Path)
    parser.add_argument("--first", action="store_true", help="run only the first example")
    arguments = parser.parse_args()
    if not run_page(arguments.page, 1 if arguments.first else None):
        raise SystemExit(f"{arguments.page} has no example")
