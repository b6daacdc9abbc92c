"""The command that reproduces the papers, run small, against the page that it wrote in full."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import tailcore as tc

ROOT = Path(__file__).parents[1]
PAGE = ROOT / "docs" / "papers.md"

pytestmark = pytest.mark.skipif(not PAGE.exists(), reason="needs the source tree")


def block(page, name):
    return page.read_text(encoding="utf-8").split(f"<!-- {name} -->")[1].split("<!-- end -->")[0]


def test_the_command_writes_tables_and_pictures(tmp_path):
    pytest.importorskip("matplotlib")
    copy = Path(shutil.copy(PAGE, tmp_path))
    copy.write_text(copy.read_text("utf-8").replace(block(PAGE, "1985 table"), "\n"), "utf-8")
    command = [ROOT / "studies" / "reproduce.py", "1985", "--effort", "0.01", "--docs", tmp_path]
    subprocess.run([sys.executable, *command], check=True)
    assert block(copy, "1985 table") == block(PAGE, "1985 table")
    assert block(copy, "lengths") == block(PAGE, "lengths")
    pictures = sorted(path.name for path in (tmp_path / "img").iterdir())
    assert pictures == sorted(re.findall(r"img/(1985.*?png)", PAGE.read_text("utf-8")))


@pytest.mark.parametrize("name", ["normal", "t(3)", "mixture"])
@pytest.mark.parametrize(
    ("interval", "method"), [("ratio", tc.FixedK), ("profile", tc.ProfileLikelihood)]
)
def test_cells_of_the_page_recur_on_fresh_draws(name, interval, method):
    rows = block(PAGE, "quantile intervals").replace("*", "").splitlines()
    (row,) = (row for row in rows if row.startswith(f"| {name} | {interval} |"))
    coverage, _, length, _ = map(float, re.findall(r"[\d.]+", row.split("|")[4]))
    experiment = tc.study.Experiment(tc.study.paper_distributions()[name], 250, trials=4000, seed=1)
    result = experiment.interval(0.1 / 250, method=method(20))
    assert result.coverage.value == pytest.approx(coverage / 100, abs=4.5 * result.coverage.error)
    assert result.length.value == pytest.approx(length, abs=4.5 * result.length.error)
