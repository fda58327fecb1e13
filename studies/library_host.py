"""A host for an IEEE/CIGRE library. It finds every field by its offset on x86-64."""

import ctypes
import struct
from collections import deque
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

FUNCTIONS = (
    *("GetInfo", "PrintInfo", "FirstCall", "CheckParameters"),
    *("Initialize", "Outputs", "Iterate", "Terminate"),
)
_AXES = np.exp(2j * np.pi / 3 * np.arange(3))
_B = complex(_AXES[1])
_PHASES = [[name + phase for phase in "abc"] for name in ("v", "i", "io")]
_GUARD = -77
ORDER = "weight_down", "weight_up", "p_shift"
_RECORDED = {
    "vdc": "dc_voltage",
    "v_pcc": "pcc_voltage",
    "charge": "charge",
    "p_available": "available",
    "p_pcc": "pcc_power",
    **{name: name for name in ORDER},
}


def phases(vector: complex) -> np.ndarray:
    return (vector * _AXES.conj()).real


class Parameter(NamedTuple):
    default: float
    least: float
    most: float


class Instance:
    """One converter's controller, or a plant's. The host owns its signals and its states.

    `counts` are the lengths of its arrays of ints, floats and doubles, if it sized them for another
    library. It passes a null pointer for one that is empty, and keeps a guard behind each.

    With a `pointer`, it was written for the first library: it has three outputs, and passes that
    in place of parameters. Otherwise `changed` has those that are not to have their defaults.
    """

    def __init__(
        self,
        path,
        mode: int = 1,
        counts: tuple[int, int, int] | None = None,
        pointer: int | None = None,
        **changed: float,
    ) -> None:
        self.library = ctypes.CDLL(str(path))
        self.library.Model_GetInfo.restype = ctypes.c_void_p
        self._info = ctypes.string_at(self.library.Model_GetInfo(), 160)
        self.name, self.description = (self.text(offset) for offset in (8, 24))
        self.sample_s = self.field("d", 88)
        self.input_names, self.output_names = self._signals(100, 104), self._signals(112, 120)
        self.output_names = self.output_names[: None if pointer is None else 3]
        self.parameters = self._parameters() if pointer is None else {}
        assert changed.keys() <= self.parameters.keys()
        self.values = np.array(
            [changed.get(n, p.default) for n, p in self.parameters.items()], float
        )
        self.inputs = np.zeros(len(self.input_names))
        outputs = np.full(len(self.output_names) + 64, float(_GUARD))
        self.outputs = outputs[: len(self.output_names)]
        self.counts = counts or struct.unpack_from("iii", self._info, 144)
        self.states, self._guards = [], [outputs[len(self.outputs) :]]
        for count, kind in zip(self.counts, (np.int32, np.float32, np.float64), strict=True):
            memory = np.append(np.zeros(count, kind), np.full(4096, _GUARD, kind))
            self.states.append(memory[:count])
            self._guards.append(memory[count:])
        signals = [part.ctypes.data for part in (self.inputs, self.outputs)]
        states = [part.ctypes.data if part.size else 0 for part in self.states]
        signals.append(self.values.ctypes.data if pointer is None else pointer)
        packed = struct.pack("PPPdBPPPPP", *signals, 0.0, mode, 0, 0, *states)
        self._instance = ctypes.create_string_buffer(packed, 80)

    def field(self, kind: str, offset: int):
        return struct.unpack_from(kind, self._info, offset)[0]

    def text(self, offset: int) -> str:
        return ctypes.string_at(self.field("P", offset)).decode()

    @property
    def error(self) -> str:
        return ctypes.string_at(struct.unpack_from("P", self._instance, 40)[0]).decode()

    @property
    def message(self) -> str:
        return ctypes.string_at(struct.unpack_from("P", self._instance, 48)[0]).decode()

    @property
    def overrun(self) -> int:
        """How many values were written past the arrays."""
        return sum(np.count_nonzero(guard != _GUARD) for guard in self._guards)

    def output(self, name: str) -> float:
        return float(self.outputs[self.output_names.index(name)])

    def call(self, function: str) -> int:
        return getattr(self.library, f"Model_{function}")(self._instance)

    def exchange(self, function: str, inputs: dict[str, float]) -> dict[str, float]:
        """The outputs, by name. Inputs that are not given are 0."""
        self.inputs[:] = [inputs.get(name, 0.0) for name in self.input_names]
        if self.call(function):
            raise RuntimeError(self.error)
        return dict(zip(self.output_names, self.outputs.tolist(), strict=True))

    def run(self, function: str, v: complex, i: complex, io: complex, **others: float) -> complex:
        """From space vectors to that of the bridge's voltage."""
        for (a, b, c), z in zip(_PHASES, map(complex, (v, i, io)), strict=True):
            others[a], others[b], others[c] = z.real, (z * _B.conjugate()).real, (z * _B).real
        e = self.exchange(function, others)
        return 2 / 3 * (e["ea"] + _B * e["eb"] + _B.conjugate() * e["ec"])

    def replay(self, samples: np.ndarray, nominal_rad_s: float) -> tuple[np.ndarray, np.ndarray]:
        """Start on a simulated controller's samples. Gives the bridge's voltage from both."""
        turns = np.exp(1j * (1 + nominal_rad_s * self.sample_s * np.arange(len(samples))))
        columns = [turns * samples[key] for key in ("voltage", "current", "output")]
        columns += [samples[key] for key in _RECORDED.values()]
        rows = list(zip(*(column.tolist() for column in columns), strict=True))

        def run(function, v, i, io, *others):
            return self.run(function, v, i, io, **dict(zip(_RECORDED, others, strict=True)))

        run("Initialize", *rows[0])
        own = [run("Outputs", *row) for row in rows]
        ahead = np.exp(1.5j * nominal_rad_s * self.sample_s)
        return np.array(own), samples["command"] * turns * ahead

    def _parameters(self) -> dict[str, Parameter]:
        table = ctypes.string_at(self.field("P", 136), 64 * self.field("i", 128))
        rows = list(struct.iter_unpack("PPPPiiddd", table))
        assert all(row[4] == 9 for row in rows), "a parameter is no double"
        return {ctypes.string_at(row[0]).decode(): Parameter(*row[6:]) for row in rows}

    def _signals(self, count_at: int, array_at: int) -> list[str]:
        table = ctypes.string_at(self.field("P", array_at), 32 * self.field("i", count_at))
        rows = list(struct.iter_unpack("PPPii", table))
        assert all(row[3:] == (9, 1) for row in rows), "a signal is no scalar double"
        return [ctypes.string_at(row[0]).decode() for row in rows]


class Circuit:
    """One converter on a source, stepped exactly while the bridge's voltage is held.

    `outer_pu` lies beyond its transformer. `inputs` are given at every call, and vdc is ideal.
    """

    def __init__(self, design, position, host, power_pu=0.4, outer_pu=0.1j, **inputs):
        unit, self.w, self.host = design.plant.units[position], design.plant.base_rad_s, host
        self.inputs = {"vdc": 1, "v_pcc": 1} | inputs
        R, L, C = unit.filter_r_pu, unit.filter_l_pu, unit.filter_c_pu
        z = unit.impedance_pu + outer_pu
        self.rates = rates = np.zeros((5, 5), complex)  # of v, i, i_o, the source and the bridge
        rates[0, 1:3] = 1 / C, -1 / C
        rates[1, [0, 1, 4]] = -1 / L, -R / L, 1 / L
        rates[2, [0, 2, 3]] = 1 / z.imag, -z.real / z.imag, -1 / z.imag
        rates[3, 3] = 1j
        turn = self.w * host.sample_s
        self.step_matrix, self.coming = expm(turn * rates), deque()
        bridge = (1 + complex(R, L) * (power_pu + 1j * C)) * np.exp(0.5j * turn)
        driven = self.step_matrix[:3, 3:] @ [1 - z * power_pu, bridge]
        periodic = np.linalg.solve(np.exp(1j * turn) * np.eye(3) - self.step_matrix[:3, :3], driven)
        self.x = np.array([*periodic, 1 - z * power_pu, bridge]) * np.exp(2j)

    def set_frequency(self, frequency_pu, within_s):
        """The source's moves there in a hundred even steps."""
        steps = np.linspace(self.rates[3, 3].imag, frequency_pu, 100)
        self.coming = deque(steps.repeat(round(within_s / self.host.sample_s / len(steps))))

    def start(self):
        assert self.host.call("FirstCall") == self.host.call("CheckParameters") == 0
        self.host.run("Initialize", *self.x[:3], **self.inputs)
        return self

    def powers(self, seconds, **others):
        """p + jq at the terminal, after each sample."""
        found = []
        for _ in range(round(seconds / self.host.sample_s)):
            command = self.host.run("Outputs", *self.x[:3], **self.inputs | others)
            self.step()
            self.x[4] = command
            found.append(self.x[0] * self.x[2].conjugate())
        return np.array(found)

    def step(self):
        if self.coming and (rate := 1j * self.coming.popleft()) != self.rates[3, 3]:
            self.rates[3, 3] = rate
            self.step_matrix = expm(self.w * self.host.sample_s * self.rates)
        self.x = self.step_matrix @ self.x


class Site(Circuit):
    """A plant of such converters alone: a main transformer, a PCC, a grid and a battery.

    The impedances are on the converter's rating. The PCC's voltage and power reach the library
    late, and the host counts the charge from what the bridge takes.
    """

    def __init__(self, design, position, host, power_pu, main_pu, grid_pu, **inputs):
        super().__init__(design, position, host, power_pu, main_pu + grid_pu, **inputs)
        plant, unit = design.plant, design.plant.units[position]
        self.grid_pu, self.size_pu = grid_pu, plant.size_pu
        self.capacity_s = (unit.capacity_mj or np.inf) / unit.rating_mva
        self.inputs.setdefault("charge", 0.5)
        self.on_the_way = deque([self.at_pcc()] * round(1 + plant.voltage_delay_s / host.sample_s))
        self._arrive()

    def at_pcc(self) -> tuple[float, complex]:
        """The voltage's magnitude, and p + jq."""
        current, rate = self.x[2], self.rates[2] @ self.x
        voltage = self.x[3] + self.grid_pu.real * current + self.grid_pu.imag * rate
        return abs(voltage), voltage * current.conjugate()

    def step(self):
        before = self.x[1]
        super().step()
        taken = (self.x[4] * (before + self.x[1]).conjugate()).real / 2
        self.inputs["charge"] -= taken * self.host.sample_s / self.capacity_s
        self.on_the_way.append(self.at_pcc())
        self._arrive()

    def _arrive(self):
        voltage, power = self.on_the_way.popleft()
        self.inputs |= {"v_pcc": voltage, "p_pcc": power.real * self.size_pu}


class DeadBus:
    """Converters, a load and a grid on one bus, which is their PCC. At first all is at 0.

    Values are on the rating of all converters together. `step_s` must divide their control periods.
    `source` gives the grid's voltage at a time, or None while its breaker is open.
    """

    MAIN_PU = 0.1j  # the main transformer, as a part of each converter's own
    STRAY_PU = 0.002 + 0.004j  # the bus's own losses and capacitance

    def __init__(self, design, hosts, source, load_pu=0j, grid_pu=0.01 + 0.1j, step_s=50e-6):
        plant, self.hosts, self.source = design.plant, hosts, source
        self.w, self.step_s, self.steps = plant.base_rad_s, step_s, 0
        units = [plant.units[position] for position in hosts]
        self.shares = np.array([unit.rating_mva for unit in units], float)
        self.shares /= self.shares.sum()
        # Each converter has v, i, i_o and its bridge. Then come the bus, its coil, and the grid.
        bus, coil, grid, emf = self.rest = 4 * len(units) + np.arange(4)
        rates = np.zeros((emf + 1, emf + 1), complex)
        for k, unit in enumerate(units):
            (v, i, io, e), z = 4 * k + np.arange(4), unit.impedance_pu + self.MAIN_PU
            rates[v, [i, io]] = np.array([1, -1]) / unit.filter_c_pu
            rates[i, [v, i, e]] = np.array([-1, -unit.filter_r_pu, 1]) / unit.filter_l_pu
            rates[io, [v, io, bus]] = np.array([1, -z.real, -1]) / z.imag
            rates[bus, io] = self.shares[k]
        rates[bus, [bus, coil, grid]] = -load_pu.real - self.STRAY_PU.real, -1, 1
        rates[bus] /= self.STRAY_PU.imag
        rates[coil, [bus, coil]] = load_pu.imag, -0.05
        self.open = expm(self.w * self.step_s * rates)
        rates[grid, [bus, grid, emf]] = np.array([-1, -grid_pu.real, 1]) / grid_pu.imag
        self.closed = expm(self.w * self.step_s * rates)
        self.x, self.waiting = np.zeros(emf + 1, complex), np.zeros(len(units), complex)
        self.on_the_way = deque([0.0] * round(1 + plant.voltage_delay_s / self.step_s))
        self.begins_s = dict.fromkeys(hosts, 0.0)  # when the host first calls each
        self.own_inputs = {position: {} for position in hosts}

    def run(self, seconds, **inputs):
        """Each millisecond: the time, the bus's voltage, and each converter's p + jq, the peak of
        its bridge's current since the last row, and whether it runs.
        """
        (bus, _, grid, emf), rows, peaks = self.rest, [], np.zeros(len(self.hosts))
        inputs = {"vdc": 1, "charge": 0.5} | inputs
        for _ in range(round(seconds / self.step_s)):
            x, v_pcc = self.x, self.on_the_way.popleft()
            for k, (position, host) in enumerate(self.hosts.items()):
                since = self.steps - round(self.begins_s[position] / self.step_s)
                if since >= 0 and since % round(host.sample_s / self.step_s) == 0:
                    seen, x[4 * k + 3] = x[4 * k : 4 * k + 3], self.waiting[k]
                    given = inputs | self.own_inputs[position]
                    if since == 0:
                        host.run("Initialize", *seen, v_pcc=v_pcc, **given)
                    self.waiting[k] = host.run("Outputs", *seen, v_pcc=v_pcc, **given)
                    peaks[k] = max(peaks[k], abs(seen[1]))
            source = self.source((self.steps + 0.5) * self.step_s)
            x[grid], x[emf] = (0, 0) if source is None else (x[grid], source)
            self.x = x = (self.open if source is None else self.closed) @ x
            self.on_the_way.append(abs(x[bus]))
            self.steps += 1
            if self.steps % round(1e-3 / self.step_s) == 0:
                runs = [h.outputs.size < 5 or h.output("running") == 1 for h in self.hosts.values()]
                powers = x[0:bus:4] * x[2:bus:4].conj()
                rows.append((self.steps * self.step_s, x[bus], powers, peaks.copy(), runs))
                peaks[:] = 0
        return Record(*map(np.array, zip(*rows, strict=True)))


class Link:
    """A plant library between the units of a `DeadBus`. Their own inputs are their reports."""

    def __init__(self, bus, host, delay_s):
        self.bus, self.host, self.is_lost = bus, host, False
        orders = host.exchange("Initialize", self._reports())
        self.on_the_way = deque([orders] * (1 + round(delay_s / host.sample_s)))

    def run(self, seconds):
        """Gives the record of the last period."""
        for _ in range(round(seconds / self.host.sample_s)):
            orders = self.on_the_way.popleft()
            for position, own in self.bus.own_inputs.items():
                arrived = {name: orders[f"unit{position + 1}_{name}"] for name in ORDER}
                own |= {"p_shift": 0.0} if self.is_lost else arrived
            record = self.bus.run(self.host.sample_s)
            rad_s = np.polyfit(record.time_s, np.unwrap(np.angle(record.voltage)), 1)[0]
            given = self._reports() | {"delta_omega_pcc": rad_s / self.bus.w - 1}
            self.on_the_way.append(self.host.exchange("Outputs", given))
        return record

    def _reports(self):
        units = self.bus.own_inputs.items()
        return {f"unit{k + 1}_{name}": value for k, own in units for name, value in own.items()}


class Record(NamedTuple):
    time_s: np.ndarray
    voltage: np.ndarray
    powers: np.ndarray
    currents: np.ndarray
    running: np.ndarray
