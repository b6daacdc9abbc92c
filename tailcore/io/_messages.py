"""The command's error, and the small pieces of wording its messages share."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

_LINES_SHOWN = 3
_OPTION_FOR = [
    (r"""\b(method|tail)=["']([\w-]+)["']""", r"--\1 \2"),
    (r"ReturnLevel\(([\d.e+]+)\)", r"--return-period \1"),
    (r"\bconfidence_level\b=?", "--confidence-level "),
    (r"\b(larger|smaller) (m or k|m|k|size)\b", r"\1 --size"),
    (r", or leave it at None", ""),
    (r"\bcapacity=(\d+)", r"--keep \1"),
    (r"\btailcore\.decluster\b", "--decluster"),
    (r"\brun_length\b", "--run-length"),
    (r"pass times=", "add --time"),
    (r"^of (\d+) slices", r"of the \1 pooled groups"),
    (r"(?<!:)\n", ". "),
    (r"\s\s+", " "),
]


class CommandError(Exception):
    """A problem the user can mend. The message gives the cause and the mend."""


def count_of(count: int, noun: str) -> str:
    """Return "1 row" or "1,200 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def quoted(text: str, limit: int = 60) -> str:
    """Quote text from a file, shortened and with control characters made visible."""
    return repr(text if len(text) <= limit else text[: limit - 3] + "...")


@dataclass
class Tally:
    """How often something happened, and the first few lines where it did."""

    count: int = 0
    lines: list[int] = field(default_factory=list)

    def add(self, line: int) -> None:
        """Count one more."""
        self.count += 1
        if len(self.lines) < _LINES_SHOWN:
            self.lines.append(line)

    def describe(self, noun: str) -> str:
        """Return "5 empty rows (lines 2, 9, 11, ...)"."""
        if not self.lines:
            return count_of(self.count, noun)
        where = ", ".join(map(str, self.lines)) + (", ..." if self.count > len(self.lines) else "")
        return f"{count_of(self.count, noun)} ({'line' if self.count == 1 else 'lines'} {where})"


def in_command_words(message: object) -> str:
    """Reword a message of the library, so that the mends it names are options."""
    text = str(message)
    for pattern, option in _OPTION_FOR:
        text = re.sub(pattern, option, text)
    return text
