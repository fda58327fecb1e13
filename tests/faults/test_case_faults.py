"""Small cases, each against the answer of another program or of a second power flow."""

from pathlib import Path

import pytest

import synth

HERE = Path(__file__).parent / "cases"


@pytest.mark.parametrize(
    ("name", "signal", "right", "within"),
    [
        ("esst-exciter-dropped", "v2_pu", 1.0280, 1e-4),  # ANDES
        ("vsc-line-dropped", "v2_pu", 0.9654, 5e-5),
        ("matpower-dcline", "pe1_pu", 0.8186, 1e-4),
        ("saturation-first-point-zero", "efd2_pu", 2.002, 5e-4),  # ANDES
        ("gensal-saturation", "efd2_pu", 2.100, 5e-4),
        ("stabiliser-off-adds-damping", "w2_pu", 0.9935, 2e-4),  # ANDES, which is a phasor model
        ("three-winding-resistance-refused", "v2_pu", 0.9562, 5e-5),
        ("negative-resistance-refused", "v2_pu", 0.9596, 5e-5),
    ],
)
def test_a_case_ends_at_the_right_value(name, signal, right, within):
    trace = synth.simulate(HERE / name / "scenario.toml")
    assert trace[signal].iloc[-1] == pytest.approx(right, abs=within)
