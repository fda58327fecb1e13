import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from studies.plants import battery_plant
from synth.plant.model import Plant, Source


def test_datasheet_values_come_out_as_by_hand(changed):
    plant = Plant.of(changed("battery"))
    first, cable, main = plant.units[0], plant.cables[0], plant.cables[2]
    base_ohm = 33**2 / 150
    assert (first.rating_mva, first.size_pu, first.energy_mj) == (120, 0.8, 32 * 7200)
    assert abs(first.impedance_pu) == pytest.approx(0.06)
    assert first.impedance_pu.imag / first.impedance_pu.real == pytest.approx(10)
    assert cable.impedance_pu * base_ohm == pytest.approx(0.1 * (0.06 + 0.11781j), rel=1e-5)
    assert cable.charging_pu / base_ohm == pytest.approx(314.16 * 0.36e-6, rel=1e-5)
    assert abs(main.impedance_pu) == pytest.approx(0.12 * 150 / 180)
    assert plant.grids == {
        "weakest grid": Source(1.5, 3, 0.95),
        "strongest grid": Source(20, 15, 1.05),
    }


def test_a_linear_controller_counts_on_the_smaller_side_of_the_headroom(changed):
    headrooms = ([3, 1], [3, 0], 0)
    units = [Plant.of(changed("battery", {"headroom_mw": h})).units[0] for h in headrooms]
    assert [unit.headroom_mw for unit in units] == [32, 0, 0]
    assert units[1].reserve_mw == (96, 0)


def test_the_plant_is_designed_inside_the_grids_range_of_voltage(changed):
    assert Plant.of(changed("battery")).pcc_voltage_pu == 1.025
    assert Plant.of(changed("battery", grid={"voltage_pu": [0.9, 1.0]})).pcc_voltage_pu == 1.0


@given(st.integers(0, 2**32), st.integers(-20, 20), st.floats(0.1, 20))
def test_the_operating_point_obeys_kirchhoff_with_shunts(seed, reactive_mvar, active_mw):
    problem = battery_plant(seed)
    shunt = {"node": "33 kV", "active_mw": active_mw, "reactive_mvar": reactive_mvar}
    plant = Plant.of(type(problem).model_validate(problem.to_document() | {"shunt": [shunt]}))
    plant = plant.dispatched(0.3 * plant.column("rating_mva"))
    Y = np.zeros((len(plant.nodes),) * 2, dtype=complex)
    for cable in plant.cables:
        ends, series = [cable.start, cable.end], 1 / cable.impedance_pu
        Y[np.ix_(ends, ends)] += series * (2 * np.eye(2) - 1) + 0.5j * cable.charging_pu * np.eye(2)
    hub = plant.nodes.index("33 kV")
    Y[hub, hub] += complex(active_mw, -reactive_mvar) / plant.base_mva
    injected = np.zeros(len(Y), dtype=complex)
    injected[plant.column("node")], injected[0] = plant.point.current_pu, -plant.point.delivered_pu
    np.testing.assert_allclose(Y @ plant.point.node_voltage_pu, injected, atol=1e-9)
