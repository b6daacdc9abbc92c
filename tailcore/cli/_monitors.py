"""The command's monitors, one for each group, and the file that keeps them between runs.

For one stream the file holds that monitor's bytes. For groups it is a ZIP archive of such files.
"""

from __future__ import annotations

import io
import os
import shutil
import zipfile
from contextlib import suppress
from typing import Any, NamedTuple
from urllib.parse import quote, unquote

import numpy as np
from numpy.typing import NDArray

import tailcore as tc

from ._options import Options
from ._wording import CommandError

_MOST_GROUPS = 100_000
_MEMBER = "group="


class Judged(NamedTuple):
    """Some values' levels and shortfalls, with a row for each p, and their p-values."""

    levels: NDArray[np.float64]
    shortfalls: NDArray[np.float64] | None
    p_values: NDArray[np.float64]


def _settings(monitor: tc.Monitor) -> dict[str, Any]:
    target = monitor.target if isinstance(monitor.target, list) else [monitor.target]
    names = ("window", "tail", "follow", "support", "prior")
    named = {f"--{name}": getattr(monitor, name) for name in names}
    return {"-p": target} | named


def _replace(path: str, data: bytes) -> None:
    """Whenever the process or the machine stops, the file is the old one or the new one, whole."""
    path = os.path.realpath(path)
    temporary = f"{path}.{os.getpid()}.tmp"
    try:
        with open(temporary, "wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        with suppress(FileNotFoundError):
            shutil.copymode(path, temporary)
        os.replace(temporary, path)
    finally:
        with suppress(FileNotFoundError):
            os.remove(temporary)


class Monitors:
    """A monitor for each group, made when the group is first seen or taken from --state."""

    def __init__(self, options: Options) -> None:
        self.by_group: dict[str | None, tc.Monitor] = {}
        #: Whether the monitors have learned anything that the file lacks.
        self.is_unsaved = False
        self._options, self._count = options, len(options.probabilities)
        if (path := options.state) is None:
            return
        if not os.access(os.path.dirname(os.path.realpath(path)), os.W_OK):
            raise CommandError(f"--state {path} is not in a folder that can be written to")
        if os.path.exists(path):
            try:
                self._load(path)
            except (ValueError, EOFError, NotImplementedError, zipfile.BadZipFile) as error:
                raise CommandError(f"cannot go on from --state {path}: {error}") from None

    def _load(self, path: str) -> None:
        with open(path, "rb") as file:
            data = file.read()
        if data.startswith(b"PK"):
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                for member in archive.infolist():
                    if member.compress_type or member.flag_bits & 1:
                        raise ValueError("it is some other archive")
                    group = unquote(member.filename.removeprefix(_MEMBER), errors="surrogatepass")
                    self.by_group[group] = tc.Monitor.from_bytes(archive.read(member))
        else:
            self.by_group[None] = tc.Monitor.from_bytes(data)
        wanted = _settings(self._options.new_monitor())
        for monitor in self.by_group.values():
            if np.ndim(monitor.n):
                raise ValueError("it holds an array of streams, which only the library can step")
            for flag, stored in _settings(monitor).items():
                if stored != wanted[flag]:
                    raise ValueError(
                        f"it was made with {flag} {stored}, not {wanted[flag]}. Give the same "
                        "options, or another file"
                    )

    def judge(self, group: str | None, values: NDArray[np.float64]) -> Judged:
        """Give the values to their group's monitor."""
        if group not in self.by_group:
            if self.by_group and (group is None or None in self.by_group):
                made = "with" if group is None else "without"
                raise CommandError(f"--state {self._options.state} was made {made} groups")
            if len(self.by_group) == _MOST_GROUPS:
                raise CommandError(f"--by gives over {_MOST_GROUPS:,} groups: name other columns")
            self.by_group[group] = self._options.new_monitor()
        self.is_unsaved = True
        with tc.held_warnings():  # the status tells of a value that was refused
            levels, p_values = self.by_group[group].update(values, p_values=True)
        rows = np.atleast_2d(levels)
        shortfalls = rows[self._count :] if self._options.shortfall else None
        return Judged(rows[: self._count], shortfalls, p_values)

    def save(self) -> None:
        """Replace the --state file, if there is one and it is out of date."""
        if self._options.state is None or not self.is_unsaved:
            return
        if None in self.by_group:
            data = self.by_group[None].to_bytes()
        else:
            with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
                for group, monitor in self.by_group.items():
                    name = _MEMBER + quote(str(group), safe="", errors="surrogatepass")
                    archive.writestr(zipfile.ZipInfo(name), monitor.to_bytes())
            data = buffer.getvalue()
        try:
            _replace(self._options.state, data)
        except OSError as error:
            raise CommandError(f"cannot save --state {self._options.state}: {error}") from None
        self.is_unsaved = False
