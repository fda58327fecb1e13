"""The result of a run."""

import io
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from types import MappingProxyType

import numpy as np

from synth.base.identifiers import Identifier
from synth.emt.kernel.loop import Stop
from synth.grid.model import Grid
from synth.linear.system import Array


class Limit(Identifier):
    """What can act on a unit."""

    # The current reference was held to the unit's limit, or a machine's reactive order to its chart
    CURRENT = "current"
    MODULATION = "modulation"  # the dc link was too low for the bridge voltage that was asked for
    POWER = "power"  # a sampled controller held back, to spare its source, link or storage
    ENERGY = "energy"  # it did so because its storage was nearly empty, or full
    STORE = "store"  # the storage ran empty, or full
    CHOPPER = "chopper"  # the link passed 1.2 pu, and the braking chopper burnt the surplus
    # The bridge asked for more than the source can ever give. The link covers a brief excess, so
    # by itself this is no failure.
    HEADROOM = "headroom"
    TRIP = "trip"  # its protection disconnected it
    GATE = "gate"  # a machine's gate or valve was at an end of its range
    GATE_RATE = "gate-rate"  # it could not move as fast as it was asked to
    FIELD = "field"  # a machine's exciter was at its ceiling or its floor


STORAGE_LIMITS = frozenset({Limit.ENERGY, Limit.STORE})  # a sampled unit reaches only the first


class TripCause(Identifier):
    """In the order of their numbers in the controller and in a trace's columns, from 1."""

    UNDER_VOLTAGE = "under-voltage"
    OVER_VOLTAGE = "over-voltage"
    UNDER_FREQUENCY = "under-frequency"
    OVER_FREQUENCY = "over-frequency"


@dataclass(frozen=True)
class Trip:
    """A unit's protection disconnected it, with its whole count."""

    unit: str
    time_s: float
    cause: TripCause

    def __str__(self) -> str:
        return f'unit "{self.unit}" tripped on {self.cause} at {self.time_s:.4g} s'


@dataclass(frozen=True)
class Divergence:
    """Why a run stopped early."""

    time_s: float
    signal: str  # such as 'terminal voltage of unit "wind"'
    value_pu: float
    cause: Stop = field(default=Stop.BUS_VOLTAGE, repr=False)

    def __str__(self) -> str:
        return f"the {self.signal} reached {self.value_pu:.3g} pu at {self.time_s:.4g} s"


@dataclass(frozen=True)
class UnitExtremes:
    """Taken over every step of the run, whatever was recorded."""

    name: str
    peak_current_pu: float  # in the bridge, on the unit's rating
    least_dc_voltage_pu: float
    most_dc_voltage_pu: float
    least_energy_mj: float  # negative: taken in
    most_energy_mj: float
    limited_at_s: Mapping[Limit, float]  # the first time of each limit that acted
    lasting_current_pu: float = 0.0  # the peak, without the first cycle after each switching
    forced_s: float = 0.0  # for how long in all a machine's exciter was at a limit
    hurried_s: float = 0.0  # and its gate at its largest rate


@dataclass(frozen=True)
class PccExtremes:
    """Taken over every step of the run, whatever was recorded."""

    least_voltage_pu: float  # this and the next: of the mean over a cycle
    most_voltage_pu: float
    frequency_deviation_hz: float  # of the mean over 100 ms
    rocof_hz_per_s: float  # the change of that mean over 0.5 s


@dataclass(frozen=True, eq=False)
class ControllerRecord:
    """One unit's discrete controller. Row n is at n·step_s, and the outer loop starts from rest.

    From row 1 on, `samples` has what the whole controller saw and did, on the unit's rating: the
    terminal's `voltage`, the bridge's `current`, the `output` current and the `command`, as phasors
    in the nominal frame, and the `dc_voltage` and the `pcc_voltage` as it arrives. A converter of
    format 1 has no command, so that stays at its start. A machine's is its order p + jq, and it
    also has its `speed`.
    """

    unit: str
    step_s: float
    inputs: Array  # Re Δς̄ and Im Δς̄, unscaled and on the system base, and Δv
    outputs: Array  # Δε and Δω
    samples: Array | None = None


@dataclass(frozen=True, eq=False)
class Trace:
    """Read-only samples by column name. docs/simulator.md lists the columns."""

    columns: Mapping[str, Array]  # "t_s" first
    frequency_hz: float
    base_mva: float
    recorded_units: tuple[int, ...]  # positions in the problem, from 0
    extremes: tuple[UnitExtremes, ...]  # of every unit
    divergence: Divergence | None  # if there is one, the samples end there
    controller: ControllerRecord | None
    pcc_extremes: PccExtremes | None = None  # if the recording asked for them
    grid: Grid | None = field(default=None, repr=False)  # as it was simulated
    joined_machines: tuple[str, ...] = ()  # to the PCC at the end, by their labels
    joined_sources: tuple[int, ...] = ()  # the same, by their buses
    trips: tuple[Trip, ...] = ()  # earliest first. A scenario's own `unit-trip` is not among them.
    has_protection: bool = False  # ideal converters have none
    machine_units: tuple[int, ...] = ()  # the positions of the units that are machines

    def __getitem__(self, column: str) -> Array:
        return self.columns[column]

    @property
    def time_s(self) -> Array:
        return self.columns["t_s"]

    def units(self, signal: str) -> Array:
        """One signal of the recorded units, with shape (samples, units)."""
        return np.column_stack([self[f"unit{k + 1}_{signal}"] for k in self.recorded_units])

    def pcc(self, signal: str) -> Array:
        return self[f"pcc_{signal}"]

    def every(self, nth: int) -> "Trace":
        """With only the first sample and each nth after it."""
        thinned = {name: column[::nth].copy() for name, column in self.columns.items()}
        for column in thinned.values():
            column.flags.writeable = False
        return replace(self, columns=MappingProxyType(thinned))

    def to_csv(self) -> str:
        text = io.StringIO()
        table = np.column_stack(list(self.columns.values()))
        np.savetxt(text, table, "%.10g", ",", header=",".join(self.columns), comments="")
        return text.getvalue()
