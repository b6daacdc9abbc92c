import re
import subprocess
import sys
from pathlib import Path

import pytest

import tailcore as tc
from tests.documents import BLOCK, EXAMPLES, run_page, update_page

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
WITH_EXAMPLES = [page for page in PAGES if BLOCK.search(page.read_text(encoding="utf-8"))]


def text_of(name):
    return (ROOT / name).read_text(encoding="utf-8")


@pytest.fixture
def page_with(tmp_path):
    def write(text):
        (tmp_path / "page.md").write_text(text, encoding="utf-8")
        return tmp_path / "page.md"

    return write


@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.name)
def test_examples_give_the_output_shown(page, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "Agg")
    run_page(page)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_to_other_pages_lead_somewhere(page):
    links = re.findall(r"\]\(([\w./-]+\.(?:md|png|svg))[)#]", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("```python\nx = 1\n```\n\n```pycon\n>>> x + 1\n3\n```\n", "line 6"),
        ('```console\n$ python -c "print(2)"\n3\n```\n', "line 2"),
        ('```console\n$ python -c "1 / 0"\n...\n```\n', "ZeroDivisionError"),
        ('```pycon\n>>> import warnings; warnings.warn("hidden")\n```\n', "UserWarning: hidden"),
        ("No example.\n", "has no example"),
    ],
)
def test_a_wrong_example_fails(page_with, text, message):
    with pytest.raises(AssertionError, match=message):
        run_page(page_with(text))


def test_first_runs_one_python_example(page_with):
    text = '```console\n$ python -c "1 / 0"\n```\n```pycon\n>>> 1\n{}\n```\n```python\n1 / 0\n```\n'
    run_page(page_with(text.format(1)), first=True)
    with pytest.raises(AssertionError, match="line 5"):
        run_page(page_with(text.format(2)), first=True)
    with pytest.raises(AssertionError, match="has no example"):
        run_page(page_with("```console\n$ python -V\n```\n"), first=True)


def test_an_update_rewrites_only_the_outputs_that_differ(page_with):
    text = (
        "```pycon\n>>> 1 + 1\n{}>>> 1 / 3\n0.3...\n```\n"
        '```console\n$ python -c \\\n  "print(4)"\n{}```\n'
    )
    update_page(page := page_with(text.format("", "5\n6\n")))
    assert page.read_text(encoding="utf-8") == text.format("2\n", "4\n")


def test_the_synthetic_files_are_what_their_script_writes(tmp_path):
    subprocess.run([sys.executable, EXAMPLES / "make_data.py", tmp_path], check=True)
    written = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    assert "peaks.csv" in written
    assert [name for name in written if (EXAMPLES / name).read_bytes() != written[name]] == []


def test_the_readme_lists_every_page():
    readme = text_of("README.md")
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []


def test_every_public_name_is_in_the_reference():
    names = [name for module in (tc, tc.io, tc.dates, tc.plot, tc.study) for name in module.__all__]
    names += [f'"{name}"' for name in tc.methods()]
    assert [name for name in names if f"`{name}`" not in text_of("docs/api.md")] == []


def test_every_option_of_the_command_is_in_the_manual():
    command = [sys.executable, "-m", "tailcore", "--help-all"]
    shown = subprocess.run(command, capture_output=True, encoding="utf-8", check=True).stdout
    options = set(re.findall(r"--[a-z][a-z-]+", shown))
    # files.md gives the reader's options as keywords.
    manual = text_of("docs/command-line.md") + text_of("docs/files.md").replace("_", "-")
    assert len(options) > 40
    assert [each for each in options if each not in manual and f"`{each[2:]}=" not in manual] == []
