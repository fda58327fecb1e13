"""The file that `synth simulate` writes, whose name says its format."""

import logging
from dataclasses import dataclass
from pathlib import Path

from synth.base.errors import InputError
from synth.emt import Trace
from synth.export.comtrade import NEWEST, checked_revision, write_comtrade
from synth.files.atomic import require_writable, write_file

_COMTRADE = (".cfg", ".cff")
_TEXT = ("", ".csv", ".txt")

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class TraceFile:
    path: Path
    comtrade_revision: int | None

    def require_usable(self) -> None:
        """Fail before the run, not after it."""
        if self.path.is_dir() or self._suffix in (".toml", ".json"):
            raise InputError(
                f"{self.path}: is no place for a trace. Name a file such as trace.csv."
            )
        if self.comtrade_revision is not None:
            if self._suffix not in _COMTRADE:
                raise InputError(
                    f"{self.path}: would be CSV, which has no COMTRADE revision. Name a file such "
                    "as trace.cfg, or leave out the revision."
                )
            checked_revision(self.comtrade_revision, self.path)
        require_writable(self.path.parent)

    def write(self, trace: Trace, trigger_s: float | None) -> list[Path]:
        if self._suffix in _COMTRADE:
            return write_comtrade(
                trace.columns,
                self.path,
                frequency_hz=trace.frequency_hz,
                trigger_s=trigger_s,
                revision=self.comtrade_revision or NEWEST,
            )
        write_file(self.path, trace.to_csv())
        if self._suffix not in _TEXT:
            _log.warning(
                "%s: holds CSV, in spite of its name. For COMTRADE, end the name in .cfg or .cff.",
                self.path,
            )
        return [self.path]

    @property
    def _suffix(self) -> str:
        return self.path.suffix.lower()
