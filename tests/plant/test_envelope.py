"""The envelope's edges and the converters' capability, against closed forms."""

from dataclasses import replace
from math import inf

import numpy as np
import pytest

from synth.plant.envelope import capability_mva, is_inside, need, pcc_power_mva
from synth.plant.model import DroopLimits, Plant, Source
from synth.problem.load import load_problem
from synth.problem.start import Start

MERCHANT = Plant.of(load_problem("problems/merchant.toml"))


def bare(power_mw, reactive_mvar=0.0, **changed):
    """One 100 MVA bridge behind a choke of 0.1 pu, straight at the PCC."""
    values = {"rating_mva": 100.0, "power_range_mw": (-90, 90), "dispatch_range_mw": (-90, 90)}
    values |= {
        "filter_r_pu": 0,
        "filter_l_pu": 0.1,
        "filter_c_pu": 0,
        "transformer_pu": 0j,
        "feeder_pu": 0j,
    }
    values |= {"current_limit_pu": 1.0, "modulation_limit_pu": 1.5}
    unit = replace(MERCHANT.units[0], **values | changed).dispatched(power_mw)
    return replace(MERCHANT.as_star([unit]), pcc_voltage_pu=1.0, reactive_mvar=reactive_mvar)


@pytest.mark.parametrize(("reactive_mvar", "inside"), [(39, 1), (41, 0), (-39, 1), (-41, 0)])
def test_a_point_that_needs_a_source_beyond_its_range_is_left_out(reactive_mvar, inside):
    assert is_inside(bare(0, reactive_mvar), Source(2, 1e6, 1.0)) == inside


def test_the_export_limit_is_on_the_power_after_the_losses():
    full = MERCHANT.started(Start(dispatch_mw={"east": 3.65, "west": 3.2}))
    power_mw, grid = pcc_power_mva(full).real, Source(10, 10, full.pcc_voltage_pu)
    assert 100 < power_mw < 102
    for limit_mw, inside in ((power_mw + 0.01, True), (power_mw - 0.01, False)):
        limited = replace(full, droop_limits=DroopLimits(pcc_range_mw=(-inf, limit_mw)))
        assert is_inside(limited, grid) == inside


def test_a_point_without_a_power_flow_is_left_out():
    assert not is_inside(bare(-90, transformer_pu=2 + 1j), Source(10, 10, 1.0))


def test_the_need_is_that_of_the_phasor_diagram():
    current, voltage = need(bare(60, 80))
    assert (current[0], voltage[0]) == pytest.approx((1.0, abs(1.08 + 0.06j) / 1.5))


def test_the_capability_is_the_circle_of_the_current_cut_by_that_of_the_bridge():
    outline = capability_mva(bare(0, modulation_limit_pu=1.0), 0.95) / 100
    bridge = np.abs(0.95 + 0.1j * outline.conj() / 0.95)
    assert np.maximum(np.abs(outline) / 0.95, bridge) == pytest.approx(1, abs=1e-3)
    assert (outline.imag.min(), outline.imag.max()) == pytest.approx((-0.95, 0.475), abs=1e-3)
    assert not capability_mva(bare(0, modulation_limit_pu=0.5), 1.0).size
