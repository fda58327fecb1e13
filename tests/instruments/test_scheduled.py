"""The suites and the stress tests, where a plant controller moves the droop between units."""

from dataclasses import replace

import pytest
from pytest import approx

from synth.design.linear_laws import resting_laws
from synth.design.scheduling import Role
from synth.emt import simulate
from synth.instruments import suite
from synth.instruments.site import Site, dispatched
from synth.instruments.suite_file import OperatorsTest
from synth.problem.start import Start
from tests.instruments.test_format_3 import FALL, change_and_error_mw

DROOP_MW = 50 * (0.5 - 0.015)
EAST_IS_EMPTY = {"charge_percent": {"east": 5}}


@pytest.fixture
def merchant(designed):
    return designed("merchant")


def test_the_whole_droop_is_owed_while_any_unit_has_room(merchant):
    change_mw, error_mw = change_and_error_mw(merchant, start=EAST_IS_EMPTY)
    assert change_mw == approx(DROOP_MW, abs=1) and error_mw < 1


def test_weights_that_stay_with_an_empty_battery_are_off_the_droop(merchant, monkeypatch):
    def stuck(run, design, **keys):
        held = (replace(u, schedule=replace(u.schedule, role=Role.FIXED)) for u in design.units)
        return simulate(run, replace(design, units=tuple(held)), **keys)

    monkeypatch.setattr(suite, "simulate", stuck)
    assert change_and_error_mw(merchant, start=EAST_IS_EMPTY) == approx([DROOP_MW / 2] * 2, abs=1)


def test_a_second_plant_has_its_own_droop_and_covers_for_no_unit_of_the_first(merchant):
    second = {"rating_percent": 50, "dispatch_percent": 0}
    criterion = {"kind": "droop-error", "from_s": 7, "to_s": 8, "most": 1}
    stated = {"name": "a", "short_circuit_ratio": 10, "duration_s": 8, "start": EAST_IS_EMPTY}
    test = OperatorsTest(**stated, event=[FALL], second_plant=second, criterion=[criterion])
    site = Site.of(merchant, test)
    powers_mw = 100 * simulate(site.scenario, site.design).units("p_pu")
    assert powers_mw[-1] - powers_mw[0] == approx(
        [0, DROOP_MW, DROOP_MW / 4, DROOP_MW / 4], abs=0.6
    )


def test_stability_is_judged_with_the_weights_of_each_direction(merchant):
    down, up, flat = resting_laws(merchant.started(Start(**EAST_IS_EMPTY)))

    def droop_pu(law):
        return [1 / unit.T(0)[0, 1, 0].real for unit in law.units]

    whole_pu = sum(droop_pu(merchant))
    assert droop_pu(up) == approx([0, whole_pu], abs=0.01 * whole_pu)
    assert droop_pu(down)[0] > 0.8 * whole_pu and sum(droop_pu(flat)) < 0.01 * whole_pu


@pytest.mark.parametrize("end", ["least", "most", 100.0])
def test_a_suite_does_not_dispatch_storage_that_lasts_seconds(designed, end):
    wind, statcom = dispatched(designed("wind-statcom"), end).plant.column("dispatch_mw")
    assert (wind, statcom) == (pytest.approx(180 * (end != "least"), abs=1e-6), 0)
