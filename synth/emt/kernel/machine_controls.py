"""A machine's exciter, stabiliser and turbines. Each fills in the rates of the states it has."""

from synth.control.arithmetic import clip
from synth.control.governor import DIP_BELOW
from synth.emt.kernel.compiling import Record, device
from synth.grid.at_rest import LEAST_GATE_PU, saturating


@device
def excite(
    machine: Record, x: Record, voltage: float, boost: float, field_current: float, dx: Record
) -> float:
    """A regulator, and a dc exciter if there is one. Returns the field voltage's change."""
    deviation = voltage - machine.initial_voltage
    sensed, dx.sensed_voltage = _lag(x.sensed_voltage, deviation, machine.sensor_per_s)
    supply = 1.0 if machine.own_supply else voltage
    least = supply * machine.least_field - machine.initial_regulator
    most = supply * machine.most_field - machine.rectifier_drop * field_current
    most = most - machine.initial_regulator
    rotates = machine.rotating_per_s != 0
    regulated = x.regulator
    if machine.regulator_per_s == 0:  # the rate feedback may then close a loop without a state
        lead, feedback = machine.exciter_lead, machine.feedback_gain * machine.feedback_per_s
        error = boost - sensed + feedback * (x.rate_feedback - x.rotating)
        shaped, _ = _lead_lag(x.exciter_lag, error, machine.exciter_lag_per_s, lead)
        loop_gain = machine.exciter_gain * feedback * (lead if machine.exciter_lag_per_s else 1.0)
        wanted = machine.exciter_gain * shaped / (1.0 if rotates else 1 + loop_gain)
        regulated = clip(wanted, least, most)
        machine.field_excess = wanted - regulated
    field = x.rotating if rotates else regulated
    _, dx.rate_feedback = _lag(x.rate_feedback, field, machine.feedback_per_s)
    error = boost - sensed - machine.feedback_gain * dx.rate_feedback
    shaped, dx.exciter_lag = _lead_lag(
        x.exciter_lag, error, machine.exciter_lag_per_s, machine.exciter_lead
    )
    _, dx.regulator = _lag(x.regulator, machine.exciter_gain * shaped, machine.regulator_per_s)
    if machine.regulator_per_s != 0:
        held = _held(machine, regulated, dx.regulator, least, most)
        machine.field_excess, dx.regulator = dx.regulator - held, held
    if rotates:
        whole = machine.initial_field + field
        taken = saturating(whole, machine.exciter_knee, machine.exciter_saturation, 2)
        surplus = machine.initial_regulator + regulated - machine.self_excitation * whole - taken
        dx.rotating = surplus * machine.rotating_per_s
    return field


@device
def control_vars(machine: Record, x: Record, reactive: float, voltage: float, dx: Record) -> None:
    """IEEE 421.5's var controller of type II, with a reactive droop. It moves the reference.

    It does not push on against a limit of the field, nor take back what a dip draws.
    """
    change = reactive - machine.initial_order.imag
    sensed, dx.sensed_reactive = _lag(x.sensed_reactive, change, machine.reactive_sensor_per_s)
    machine.added_reference = x.var_shift - machine.reactive_droop * sensed
    rate = machine.reactive_ki * (machine.order.imag - sensed)
    is_in_a_dip = voltage < DIP_BELOW * machine.initial_voltage
    is_held = rate * machine.field_excess > 0 or (is_in_a_dip and rate < 0)
    dx.var_shift = 0.0 if is_held else rate


@device
def stabilise(machine: Record, x: Record, power: float, voltage: float, dx: Record) -> float:
    """Sensor, filters, washout and two lead-lags. Returns what it adds to the reference."""
    if machine.stabiliser_gain == 0:
        return 0.0
    signal = x.speed - 1
    if not machine.by_speed:
        signal = machine.by_power * (power - machine.initial_power)
        signal = signal + machine.by_shaft * (machine.shaft_power - machine.initial_power)
    signal, dx.sensed_speed = _lag(x.sensed_speed, signal, machine.speed_sensor_per_s)
    if machine.filters:
        signal = _filtered(machine, x, signal, dx)
    if machine.washout_per_s != 0:
        steady, dx.washout = _lag(x.washout, signal, machine.washout_per_s)
        signal = signal - steady
    signal = machine.stabiliser_gain * signal
    signal, dx.first_lag = _lead_lag(
        x.first_lag, signal, machine.first_lag_per_s, machine.first_lead
    )
    signal, dx.second_lag = _lead_lag(
        x.second_lag, signal, machine.second_lag_per_s, machine.second_lead
    )
    if voltage < machine.least_boosted_voltage or voltage > machine.most_boosted_voltage:
        return 0.0
    return clip(signal, machine.least_boost, machine.most_boost)


@device
def _filtered(machine: Record, x: Record, signal: float, dx: Record) -> float:
    signal, dx.filter, dx.filter_rate = _second_order(
        x.filter, x.filter_rate, signal, machine.filter_a1, machine.filter_a2
    )
    signal = signal + machine.filter_b1 * dx.filter + machine.filter_b2 * dx.filter_rate
    a1, a2 = machine.second_filter_a1, machine.second_filter_a2
    signal, dx.second_filter, dx.second_filter_rate = _second_order(
        x.second_filter, x.second_filter_rate, signal, a1, a2
    )
    return signal


@device
def steam_power(machine: Record, x: Record, dx: Record) -> float:
    """Droop governor and steam turbine. Returns the power's change."""
    slowing = 1 - x.speed
    order, dx.governor_lag = _lead_lag(
        x.governor_lag,
        machine.governor_gain * slowing,
        machine.governor_lag_per_s,
        machine.governor_lead,
    )
    valve, dx.valve = _lag(x.valve, order, machine.valve_per_s)
    if machine.valve_per_s != 0:
        dx.valve = _servo(machine, valve, dx.valve)
    else:
        valve = clip(valve, machine.least_opening, machine.most_opening)
    steam, dx.chest = _lag(x.chest, valve, machine.chest_per_s)
    reheated, dx.reheat = _lag(x.reheat, steam, machine.reheat_per_s)
    power = reheated + machine.high_pressure_fraction * (steam - reheated)
    if machine.crossover_per_s != 0 or machine.last_stage_per_s != 0:
        crossed, dx.crossover = _lag(x.crossover, reheated, machine.crossover_per_s)
        last, dx.last_stage = _lag(x.last_stage, crossed, machine.last_stage_per_s)
        power = power + machine.crossover_fraction * (crossed - reheated)
        power = power + machine.last_stage_fraction * (last - reheated)
    return power + machine.turbine_damping * slowing


@device
def hydro_power(machine: Record, x: Record, dx: Record) -> float:
    """HYGOV. Returns the power's change."""
    slowing = 1 - x.speed
    error = slowing - machine.gate_droop * x.wanted_gate
    error, dx.speed_error = _lag(x.speed_error, error, machine.speed_filter_per_s)
    rate = (dx.speed_error + error * machine.reset_per_s) * machine.per_temporary_droop
    dx.wanted_gate = _servo(machine, x.wanted_gate, rate)
    gate, dx.gate = _lag(x.gate, x.wanted_gate, machine.gate_per_s)
    opening = max(machine.initial_gate + gate, LEAST_GATE_PU)
    power = _water_power(machine, x, opening, dx)
    return power + machine.turbine_damping * opening * slowing - machine.initial_power


@device
def ordered_power(machine: Record, x: Record, dx: Record) -> float:
    """A unit's turbine, whose `valve` follows the order, as steady power. Returns the change."""
    dx.valve = _servo(machine, x.valve, (machine.order.real - x.valve) * machine.valve_per_s)
    if machine.water_per_s == 0:
        power, dx.chest = _lag(x.chest, x.valve, machine.chest_per_s)
        return power
    opening = max(machine.initial_gate + x.valve / machine.turbine_gain, LEAST_GATE_PU)
    return _water_power(machine, x, opening, dx) - machine.turbine_gain * machine.initial_gate


@device
def _water_power(machine: Record, x: Record, opening: float, dx: Record) -> float:
    """Of a rigid water column."""
    flow = machine.initial_gate + x.water_flow
    head = (flow / opening) ** 2
    dx.water_flow = (1 - head) * machine.water_per_s
    return machine.turbine_gain * head * (flow - machine.no_load_flow)


@device
def _servo(machine: Record, position: float, rate: float) -> float:
    rate = clip(rate, -machine.closing_per_s, machine.opening_per_s)
    return _held(machine, position, rate, machine.least_opening, machine.most_opening)


@device
def _held(machine: Record, state: float, rate: float, least: float, most: float) -> float:
    """A limit that does not wind up: it holds the state, and not its input."""
    hold = machine.holding_per_s
    return clip(rate, (least - state) * hold, (most - state) * hold)


@device
def _lag(state: float, signal: float, per_s: float) -> tuple[float, float]:
    """The output and the state's rate of 1/(1 + s·T)."""
    if per_s == 0:
        return signal, 0.0
    return state, (signal - state) * per_s


@device
def _lead_lag(state: float, signal: float, per_s: float, lead: float) -> tuple[float, float]:
    """The same for (1 + s·lead·T)/(1 + s·T)."""
    lagged, rate = _lag(state, signal, per_s)
    return lagged + lead * (signal - lagged), rate


@device
def _second_order(
    state: float, rate: float, signal: float, a1: float, a2: float
) -> tuple[float, float, float]:
    """The output and both states' rates of 1/(1 + a1·s + a2·s²)."""
    if a2 != 0:
        return state, rate, (signal - state - a1 * rate) / a2
    if a1 != 0:
        return state, (signal - state) / a1, 0.0
    return signal, 0.0, 0.0
