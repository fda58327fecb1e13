"""A plant wherever it may be dispatched, in the units of its datasheets."""

import tomllib
from math import tau

import pytest
from hypothesis import given
from hypothesis import strategies as st

import synth
from studies.plants import trading_battery
from synth.plant.model import Plant
from synth.problem.start import Start
from synth.problem.writing import problem_toml

EAST, BAND, RANGE = "count = 14", "frequency_deadband_hz = 0.015", "[-3650, 3650]"
MISTAKES = [
    ("format = 3", "format = 2", "needs format 3; put `format = 3` at the top"),
    (EAST, f"{EAST}\nheadroom_mw = 1", "headroom_mw and power_range_kw both state"),
    (EAST, f"{EAST}\nenergy_mwh = 1", "capacity_mwh both state the energy"),
    (EAST, f"{EAST}\nfilter_l_pu = 0.1", "filter_l_uh both state the filter"),
    (EAST, f"{EAST}\ndc_capacitance_s = 0.012", "both state the dc link"),
    (EAST, f"{EAST}\ndispatch_mw = 3.7", "dispatch_mw = 3.7 lies outside power_range_kw"),
    (EAST, f"{EAST}\ndispatch_range_mw = [-4, 0]", "[-4, 0] lies outside power_range_kw"),
    (EAST, f"{EAST}\nfault_gain = 2", "fault_gain would be ignored"),
    (EAST, f'{EAST}\nkind = "grid-following"\nfault_gain = 200', "2, not 200 per cent"),
    (EAST, f"{EAST}\ncharge_percent = 2", "lies outside charge_range_percent"),
    (EAST, f"{EAST}\nreserve_percent = 5", "available_mw is missing"),
    (EAST, f"{EAST}\navailable_mw = 1\ndispatch_mw = 1", "both state the dispatch"),
    (f"power_range_kw = {RANGE}", "", "power_range_mw is missing; add it, or headroom_mw"),
    (RANGE, "[-3650, 5000]", "is above rating_kva = 4200"),
    (RANGE, "[3650, -3650]", "must be [least, most]"),
    ("[5, 95]", "[0.05, 0.95]", "it is in per cent"),
    ("capacity_mwh = 7.3", "", "capacity_mwh is missing"),
    ("rated_voltage_v = 690", "", "rated_voltage_v is missing"),
    ("rated_voltage_v = 690", "rated_voltage_v = 0.69", "It is in V, not in kV"),
    ("filter_l_uh = 45", "filter_l_uh = 0.045", "state it in µH"),
    ("filter_c_uf = 1400", "filter_c_uf = 1.4", "state it in µF"),
    ("dc_capacitance_mf = 28", "dc_capacitance_mf = 28000", "state it in mF"),
    ("dc_voltage_v = 1250", "dc_voltage_v = 625", "cannot make rated_voltage_v = 690"),
    ("[350, 2500]", "[6, 44]", "state the fault level in MVA"),
    ("[350, 2500]", "350\nshort_circuit_ratio = 3", "both state the grid's strength"),
    ("[350, 2500]", "350\nimport_limit_mw = -100", "It is a size, in MW"),
    (BAND, "frequency_deadband_hz = 15", "It is in Hz, not in mHz"),
    (BAND, "response_limit_mw = [-10, 10]", "Both sides are sizes"),
]


@pytest.mark.parametrize(("old", "new", "message"), MISTAKES, ids=[m[2] for m in MISTAKES])
def test_a_mistake_gets_one_line_that_names_the_file(complaint, old, new, message):
    assert message in complaint("merchant", old, new)


@pytest.fixture(scope="module")
def merchant(problems):
    return Plant.of(synth.load_problem(problems / "merchant.toml"))


def test_datasheet_values_keep_their_physics(merchant):
    east = merchant.units[0]
    resonance_rad_s = (45e-6 * 1400e-6) ** -0.5
    assert tau * 50 / (east.filter_l_pu * east.filter_c_pu) ** 0.5 == pytest.approx(resonance_rad_s)
    rated_amperes = 4.2e6 / 690 / 3**0.5
    assert east.filter_l_pu * 690 / 3**0.5 == pytest.approx(tau * 50 * 45e-6 * rated_amperes)
    assert east.dc_capacitance_s / 2 * 4.2e6 == pytest.approx(0.5 * 28e-3 * 1250**2)
    assert east.modulation_limit_pu * 690 * (2 / 3) ** 0.5 == pytest.approx(1250 / 3**0.5)
    weakest, strongest = (
        1 / abs(g.impedance_pu(merchant.size_pu)) for g in merchant.grids.values()
    )
    assert (100 * weakest, 100 * strongest) == pytest.approx((350, 2500))


def test_the_limits_are_absolute_wherever_a_unit_starts(merchant):
    start = Start(dispatch_mw={"east": 3}, charge_percent={"east": 90}, reactive_mvar=-20)
    east, west = (there := merchant.started(start)).units
    assert east.reserve_mw == pytest.approx((14 * 6.65, 14 * 0.65))
    assert east.energy_mj == pytest.approx(14 * 0.05 * 7.3 * 3600)
    assert west == merchant.units[1]
    point = there.point
    assert (point.node_voltage_pu[0] * point.delivered_pu.conjugate()).imag == pytest.approx(-0.2)


def test_a_unit_holds_its_reserve_below_what_is_available(changed):
    sunny = {"power_range_mw": [0, 3], "available_mw": 2, "reserve_percent": 10}
    sunny |= {"dispatch_mw": None}
    east = Plant.of(changed("merchant", sunny)).units[0]
    assert (east.dispatch_mw, *east.reserve_mw) == pytest.approx((14 * 1.8, 14 * 1.8, 14 * 0.2))
    assert east.dispatch_range_mw == pytest.approx((0, 14 * 2.7))


def test_format_3_has_its_own_defaults_and_format_2_keeps_its(changed):
    for number, link_s in (2, 0.096), (3, 0.012):
        unit = {"source_lag_s": 0, "dc_capacitance_s": None}
        (east, *_) = Plant.of(changed("battery", unit, format=number)).units
        assert (east.dc_capacitance_s, east.holds_link) == (link_s, number == 3)


@pytest.mark.parametrize(
    ("start", "message"),
    [
        ({"dispatch_mw": {"eastt": 1}}, 'did you mean "east"?'),
        ({"dispatch_mw": {"east": 50}}, "from -3.65 to 3.65, which is for one converter"),
        ({"charge_percent": {"west": 5}}, "from 10 to 95"),
        ({"available_mw": {"east": 1}}, "put it under dispatch_mw"),
    ],
)
def test_a_start_outside_a_units_limits_is_refused(designed, changed, start, message):
    run = {"duration_s": 1, "start": start}
    with pytest.raises(synth.InputError, match=message):
        synth.simulate({"format": 1} | run, design=designed("merchant"))
    with pytest.raises(synth.InputError, match=message):
        changed("merchant", scenario=[{"name": "own"} | run])


@given(st.integers(0, 10_000))
def test_a_problem_is_written_as_it_was_read(seed):
    problem = trading_battery(seed)
    assert synth.load_problem(tomllib.loads(problem_toml(problem))) == problem
    assert synth.load_problem(problem.to_document()) == problem
