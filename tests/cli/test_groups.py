"""The command's groups come from one table, and say what each would say alone."""

import json

import numpy as np
import pytest

from tailcore.cli import _answers, main


@pytest.mark.parametrize("options", ["-p 0.1 0.001 --predict", "--return-period 5y --method qt"])
def test_one_table_serves_the_groups(options, tmp_path, capsys, monkeypatch):
    r, path = np.random.default_rng(0), tmp_path / "long.csv"
    days, values = np.arange(300).astype("M8[D]"), r.exponential(size=(6, 300))
    values[1, 7], values[2] = 1e4, np.repeat(values[2, :60], 5)
    rows = [f"{day},g{i},{values[i, j]}" for j, day in enumerate(days) for i in range(6)]
    path.write_text("\n".join(["day,name,ms", *rows[::-1], "1971-01-01,rare,1"]))

    def output():
        main([str(path), "--column", "ms", "--by", "name", "--json", *options.split()])
        return json.loads(capsys.readouterr().out)

    alone, real = [], _answers._alone
    monkeypatch.setattr(_answers, "_alone", lambda g, o: alone.append(g.name) or real(g, o))
    together = output()
    assert {"g1", "rare"} <= set(alone)
    assert len(alone) <= 4
    monkeypatch.setattr(_answers, "_is_column", lambda group: False)
    assert together == output()
