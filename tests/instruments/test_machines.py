"""A machine has no limit on its current in a transient. It can slip a pole, or stay overloaded."""

import pytest

import synth
from synth.design.rules import share_by_rating
from synth.emt import simulate
from synth.instruments.page import curves_of
from synth.instruments.ride_through import RECORDING, Cause, Ride
from synth.problem.scenario import Scenario
from tests.with_machines import BATTERY, CONDENSER, HYDRO, TABLES

FAULT = {"kind": "fault", "time_s": 0.1, "duration_s": 0.1}


def beside_a_battery(machine):
    return share_by_rating(synth.load_problem(TABLES | {"unit": [machine, BATTERY]}))


@pytest.fixture(scope="module")
def hydro():
    return beside_a_battery(HYDRO)


def ridden(design, *events, duration_s=5):
    tables = {"grid": "infinite-bus", "duration_s": duration_s, "sample_s": 0.005, "event": events}
    scenario = Scenario.model_validate(tables)
    trace = simulate(scenario, design, record=RECORDING)
    return Ride.of(design, scenario, trace), trace


def test_a_machines_fault_current_is_no_overcurrent(hydro):
    ride, trace = ridden(hydro, FAULT)
    assert trace.extremes[0].lasting_current_pu > 2
    assert not ride.failures and 0.9 < ride.lasting_current_of_limit < 1.05
    curves = {title: curve.y for (title, _), curve in curves_of(hydro, trace).items()}
    assert curves["largest current of any converter"].max() < 1.5
    assert curves["the stator current that moves furthest"].max() > 2


def test_a_fault_beyond_the_critical_clearing_time_slips_a_pole(hydro):
    """With no power out, the rotor turns by ω·p·t²/4H, which is 150° after 0.41 s."""
    ride, _ = ridden(hydro, FAULT | {"duration_s": 0.41}, duration_s=2)
    assert any(x.cause is Cause.POLE_SLIP and "hydro" in x.detail for x in ride.failures)


def test_a_machine_may_not_stay_overloaded_unless_it_is_off(hydro):
    dip = {"kind": "voltage-dip", "time_s": 0.1, "duration_s": 10, "retained_pu": 0.55}
    trip = {"kind": "unit-trip", "time_s": 1, "unit": HYDRO["name"]}
    on, off = (ridden(hydro, dip, *more, duration_s=2.5)[0] for more in ([], [trip]))
    assert Cause.OVERLOAD in [failure.cause for failure in on.failures]
    assert Cause.OVERLOAD not in [failure.cause for failure in off.failures]


@pytest.mark.parametrize("machine", [HYDRO, CONDENSER], ids=["hydro", "condenser"])
def test_a_suite_judges_the_current_of_converters_alone(machine):
    test = {"name": "Fault", "short_circuit_ratio": 5, "duration_s": 1, "event": [FAULT]}
    found = synth.stress(beside_a_battery(machine), suite={"name": "Ours", "test": [test]})
    assert found.holds and "only converters are held to a current limit" in found.summary


@pytest.mark.parametrize(
    ("machine", "fault"), [(CONDENSER, "has no turbine"), (HYDRO, "from 2 to 8.5")]
)
def test_a_machine_starts_only_at_a_power_that_its_turbine_gives(machine, fault):
    scenario = {"duration_s": 0.1, "start": {"dispatch_mw": {machine["name"]: 1}}}
    with pytest.raises(synth.InputError, match=fault):
        synth.simulate(scenario, design=beside_a_battery(machine))
