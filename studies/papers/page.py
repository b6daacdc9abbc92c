"""Writes tables into a docs page, between `<!-- name -->` and `<!-- end -->`, and its pictures."""

import io
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any


def table(head: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    lines = [head, ["---"] * len(head), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def as_printed(value: float, printed: str) -> str:
    """The value with as many decimals as the paper gives its own."""
    return f"{value:.{len(printed.partition('.')[2])}f}"


def beside(ours: str, theirs: str, differs: bool) -> str:
    return f"**{ours}** ({theirs})" if differs else f"{ours} ({theirs})"


def verdict(holds: object) -> str:
    return "yes" if holds else "**no**"


def panels(rows: int, columns: int, **sharing: Any) -> tuple[Any, Any]:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(2.4 * columns + 0.6, 1.75 * rows + 0.7), layout="constrained")
    axes = figure.subplots(rows, columns, sharex=True, squeeze=False, **sharing)
    for ax in axes.flat:
        ax.grid(color="0.9")
        ax.tick_params(labelsize=8)
        ax.spines[["top", "right"]].set_visible(False)
    for ax in axes[-1]:
        ax.set_xlabel("heaviness H(0.1)")
    return figure, axes


@dataclass(frozen=True)
class Page:
    path: Path

    def fill(self, name: str, text: str) -> None:
        opening = f"<!-- {name} -->\n"
        before, found, rest = self.path.read_text(encoding="utf-8").partition(opening)
        if not found:
            raise SystemExit(f"{self.path} has no line {opening.strip()} to write after")
        after = rest[rest.index("<!-- end -->") :]
        self.path.write_text(f"{before}{opening}{text}\n{after}", encoding="utf-8")

    def picture(self, name: str, figure: Any) -> None:
        """Saves it with one legend, and in few colours, which makes the file small."""
        from PIL import Image

        handles, labels = figure.axes[0].get_legend_handles_labels()
        figure.legend(handles, labels, loc="outside upper center", ncols=4, frameon=False)
        full = io.BytesIO()
        figure.savefig(full, format="png", dpi=80)
        folder = self.path.parent / "img"
        folder.mkdir(exist_ok=True)
        small = Image.open(full).convert("RGB").quantize(48, Image.Quantize.FASTOCTREE)
        small.save(folder / f"{name}.png", optimize=True)
