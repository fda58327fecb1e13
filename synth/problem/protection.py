"""The `[protection]` table: the voltages and frequencies at which the units trip."""

from collections.abc import Iterator
from typing import Annotated

from pydantic import Field

from synth.files.schema import Flag, Hint, Number, Table, within

MOST_STAGES = 4
TIMES_S = (0.02, 1e4)
VOLTAGES_PU = (0.0, 2.0)
FREQUENCIES_PU = (0.8, 1.2)
_Time = Annotated[Number, within(*TIMES_S), Hint("It is in s, not in ms or cycles")]


class VoltageStage(Table):
    voltage_pu: Annotated[Number, within(*VOLTAGES_PU), Hint("It is in per unit, not in per cent")]
    time_s: _Time


class FrequencyStage(Table):
    frequency_hz: Number
    time_s: _Time


_VoltageStages = Annotated[tuple[VoltageStage, ...], Field(max_length=MOST_STAGES)]
_FrequencyStages = Annotated[tuple[FrequencyStage, ...], Field(max_length=MOST_STAGES)]


class ProtectionTable(Table):
    """A list takes the place of all the default stages of its kind."""

    enabled: Flag = True
    under_voltage: _VoltageStages | None = None
    over_voltage: _VoltageStages | None = None
    under_frequency: _FrequencyStages | None = None
    over_frequency: _FrequencyStages | None = None

    def stages(self, key: str, nominal_hz: float) -> list[tuple[float, float]] | None:
        """The level in per unit, and the time, of each one that is stated."""
        if (stated := getattr(self, key)) is None:
            return None
        return [
            (s.voltage_pu if isinstance(s, VoltageStage) else s.frequency_hz / nominal_hz, s.time_s)
            for s in stated
        ]

    def faults(self, nominal_hz: float, voltages_pu: tuple[float, float]) -> Iterator[str]:
        """No stage may act on a plant at rest, however long that takes to show."""
        least_hz, most_hz = (nominal_hz * end for end in FREQUENCIES_PU)
        for key, side, end in zip(("under", "over"), (-1, 1), voltages_pu, strict=True):
            word = "above" if side > 0 else "below"
            for stage in getattr(self, f"{key}_voltage") or ():
                if side * (stage.voltage_pu - end) <= 0:
                    yield (
                        f"{key}_voltage: voltage_pu = {stage.voltage_pu:g} would trip the plant at "
                        f"rest; state a level {word} the PCC's {end:g} pu"
                    )
            for stage in getattr(self, f"{key}_frequency") or ():
                hz = stage.frequency_hz
                if side * (hz - nominal_hz) <= 0 or not least_hz <= hz <= most_hz:
                    yield (
                        f"{key}_frequency: frequency_hz = {hz:g} must be {word} {nominal_hz:g}, as "
                        f"far as {most_hz if side > 0 else least_hz:g}; state the frequency "
                        "itself, and not its deviation"
                    )

    def without_effect(self) -> Iterator[str]:
        for key in () if self.enabled else self.stated(*type(self).model_fields)[1:]:
            yield f"[protection] {key}: enabled = false switches every stage off"
