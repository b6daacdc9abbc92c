"""The command that reproduces the papers, run small, against the page that it wrote in full."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import tailcore as tc
from tests.support import SIGMAS, tolerance

ROOT = Path(__file__).parents[2]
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


def test_the_optimal_set_covers_as_the_paper_says_and_its_hull_covers_more(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "studies")
    optimal_set = pytest.importorskip("papers.optimal_set")
    lognormal, trials = tc.study.paper_distributions()["standard lognormal"], 3000
    target, method = tc.Shortfall(0.1 / 250), tc.FixedKOptimal(10)
    coverage, length = optimal_set.coverage_and_length(lognormal, 250, trials, target, method)
    hull = tc.study.Experiment(lognormal, 250, trials=trials).interval(target, method=method)
    assert coverage == pytest.approx(0.962, abs=tolerance(0.962, trials, 5000))  # Table 3
    assert length == pytest.approx(224, abs=SIGMAS * hull.length.error)
    assert hull.coverage.value > coverage + 0.015
    assert hull.length.value > length
