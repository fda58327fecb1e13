"""Controllers and waveforms for other tools."""

from synth.export.comtrade import write_comtrade
from synth.export.formats import FORMATS, export_design
from synth.export.sampling import slowest_sample_time_s
from synth.export.status import Status

__all__ = ["FORMATS", "Status", "export_design", "slowest_sample_time_s", "write_comtrade"]
