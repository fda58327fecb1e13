"""The plant controller and a unit's transfer, as plain Python against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from synth.control.plant_controller import (
    USABLE,
    Charge,
    Member,
    Order,
    PlantSettings,
    Report,
    Totals,
    Way,
    plant_step,
)
from synth.control.transfer import Command, Transfer, TransferState, move_transfer

DROOP = 20.0
PLANT = PlantSettings(0.05, 10.0, 0.0, DROOP, 1e30, 1e30, 1e30, 1e30)
EVEN = Way(0.5, 1.0)
BATTERY = Member(
    0.5, False, False, EVEN, EVEN, 1.0, 0, -0.9, 0.9, 0, 7200, True, 0.1, 0.9, 0.5, 0.01
)
SOLAR = replace(BATTERY, share=1.0, least_power=0.0, followed_part=1.0, capacity_s=0.0)
NONE = Way(0.0, 1.0)
SUPERCAPACITOR = replace(BATTERY, is_fixed=True, restores=True, down=NONE, up=NONE, capacity_s=4.0)
IDLE = Report(charge=0.5)
PARTS = st.floats(0, 1)


def ordered(members, reports, asked=0.0, plant=PLANT, charges=None):
    orders, charges = [Order() for _ in members], charges or [Charge() for _ in members]
    plant_step(Totals(), plant, members, charges, reports, -asked / DROOP, orders)
    return orders


def weights(members, reports, asked, plant=PLANT):
    """Those in the direction that is asked for."""
    pairs = zip(members, ordered(members, reports, asked, plant), strict=True)
    if asked > 0:
        return np.array([member.up.weight + order.weight_up for member, order in pairs])
    return np.array([member.down.weight + order.weight_down for member, order in pairs])


@given(
    st.lists(st.tuples(PARTS, PARTS, st.floats(0, 5)), min_size=2, max_size=5), PARTS, st.booleans()
)
def test_the_weights_add_up_and_keep_each_unit_within_its_room(states, load, is_up):
    members = [replace(BATTERY, down=Way(0.3, x), up=Way(0.3, x)) for _, _, x in states]
    reports = [Report(1.8 * power - 0.9, 0, 0.11 + 0.78 * charge) for power, charge, _ in states]
    sign = 1 if is_up else -1
    rooms = np.array([0.5 * (0.9 - sign * report.p_dispatch) for report in reports])
    asked = max(load * USABLE * rooms.sum(), 1e-9)
    found = weights(members, reports, sign * asked)
    assert found.sum() == pytest.approx(1, abs=1e-9)
    assert (found >= -1e-12).all()
    assert (found * asked <= rooms + 1e-4).all()


def test_solar_shares_only_downwards_and_as_far_as_the_sun_shines():
    for sun, down in (0.9, 2 / 3), (0.45, 0.5), (0.0, 0.0):
        reports = [Report(p_available=sun), IDLE]
        assert weights([SOLAR, BATTERY], reports, -0.1) == pytest.approx([down, 1 - down])
        assert weights([SOLAR, BATTERY], reports, 0.1) == pytest.approx([0, 1])


def test_the_sun_that_the_export_limit_holds_back_is_no_room():
    reports, plant = [Report(p_available=0.9), IDLE], replace(PLANT, most_export=0.45)
    assert weights([SOLAR, BATTERY], reports, -0.1, plant) == pytest.approx([0.5, 0.5])


def test_a_preference_holds_until_its_unit_is_full():
    members = [replace(BATTERY, up=Way(0.9, 1.8)), replace(BATTERY, up=Way(0.1, 0.2))]
    assert weights(members, [IDLE] * 2, 0.2) == pytest.approx([0.9, 0.1], abs=1e-4)
    assert 0.6 * weights(members, [IDLE] * 2, 0.6)[0] == pytest.approx(USABLE * 0.45)
    assert weights(members, [IDLE] * 2, 2.0) == pytest.approx([0.5, 0.5])


def test_a_battery_near_an_end_is_steered_back_by_a_frequency_that_wanders():
    reports = [Report(charge=0.14), IDLE]
    (up, _), (down, _) = (weights([BATTERY] * 2, reports, asked) for asked in (0.05, -0.05))
    assert (up, down) == pytest.approx([1 / 6, 5 / 6], abs=1e-4)
    assert weights([BATTERY] * 2, [Report(charge=0.1), IDLE], 0.05) == pytest.approx([0, 1])


def test_a_full_battery_that_is_told_to_charge_is_not_counted_on():
    """Its droop counts from a set point that it cannot reach."""
    assert weights([BATTERY] * 2, [Report(-0.5, 0, 0.9), IDLE], 0.1) == pytest.approx([0, 1])


def test_the_converters_in_service_cover_for_the_others():
    half = replace(IDLE, out_of_service=0.5)
    assert weights([BATTERY] * 2, [half, IDLE], 0.1) * [0.5, 1] == pytest.approx([1 / 3, 2 / 3])
    assert weights([BATTERY] * 2, [replace(IDLE, out_of_service=1), IDLE], 0.1)[1] == pytest.approx(
        1
    )


def test_a_fixed_unit_keeps_its_weight_and_the_others_share_the_rest():
    members = [replace(BATTERY, is_fixed=True, up=Way(0.2, 1)), BATTERY, BATTERY]
    reports = [IDLE, Report(0.6, 0, 0.5), IDLE]
    assert weights(members, reports, 0.1) == pytest.approx([0.2, 0.2, 0.6])


@pytest.mark.parametrize("most_weight", [0, 1])
def test_short_term_storage_stands_in_from_an_emergency_until_the_others_have_room(most_weight):
    members = [replace(SUPERCAPACITOR, most_weight=most_weight), replace(BATTERY, up=Way(1, 1))]
    charges, empty = [Charge(), Charge()], [IDLE, Report(charge=0.1)]

    def up(reports, fall):
        ordered(members, reports, DROOP * fall, charges=charges)
        storage, battery = ordered(members, reports, DROOP * fall, charges=charges)
        assert storage.weight_up + battery.weight_up == pytest.approx(0, abs=1e-9)
        return storage.weight_up

    found = [up(empty, 0.01), up(empty, 0.02), up(empty, 0.002), up([IDLE] * 2, 0.002)]
    assert found == pytest.approx([0, most_weight, most_weight, 0])


@pytest.mark.parametrize(("charge", "is_covered"), [(0.51, True), (0.49, False)])
def test_a_charge_is_restored_only_once_its_deviation_has_lasted(charge, is_covered):
    members, charges = [SUPERCAPACITOR, SOLAR], [Charge(), Charge()]
    reports = [Report(charge=charge), Report(p_available=0.8)]
    orders = [ordered(members, reports, charges=charges) for _ in range(620)]
    assert not any(order.p_shift for each in orders[:590] for order in each)
    storage, solar = (order.p_shift for order in orders[-1])
    assert storage == pytest.approx(4 * (charge - 0.5) / 10)
    assert solar == pytest.approx(-0.5 * storage * is_covered)

    reports[0] = Report(charge=0.5 + 20 * (charge - 0.5))  # a second event changes nothing at first
    assert ordered(members, reports, charges=charges)[0].p_shift == pytest.approx(storage)
    reports[0] = replace(reports[0], p_dispatch=0.3)
    assert not ordered(members, reports, charges=charges)[0].p_shift


STEP_S, LAG_S = 0.001, 0.5
TRANSFER = Transfer(
    True, 0.2, 0.7, 0.0, 0, 1, DROOP, 1, STEP_S / (STEP_S + 2 * LAG_S), STEP_S, 1e30
)
TIME_S = STEP_S * np.arange(1, 3001)


def transferred(transfer, deviations, commands=None):
    state, powers = TransferState(), []
    for n, deviation in enumerate(np.broadcast_to(deviations, len(TIME_S))):
        move_transfer(state, transfer, commands[n] if commands else Command(0, 0, 0), deviation)
        powers.append(state.power)
    return np.array(powers)


@pytest.mark.parametrize(("deviation", "change"), [(0.01, 0.5), (-0.01, -0.2)])
def test_a_transfer_is_the_lagged_droop_times_the_change_of_its_weight(deviation, change):
    due = -change * DROOP * deviation * -np.expm1(-TIME_S / LAG_S)
    assert transferred(TRANSFER, deviation) == pytest.approx(due, abs=2e-4)


def test_a_transfer_keeps_a_ramp_limit():
    powers = transferred(replace(TRANSFER, most_change=0.05 * STEP_S), 0.01)
    assert np.abs(np.diff(powers)).max() == pytest.approx(0.05 * STEP_S)
    assert powers[-1] == pytest.approx(-0.1, rel=0.01)


def test_a_jump_of_a_weight_makes_no_bump():
    commands = [Command(-0.7 * (time_s > 2), 0, 0) for time_s in TIME_S]
    powers = transferred(TRANSFER, 0.01, commands)
    assert powers[-1] - powers[1999] > 0.08
    assert np.abs(np.diff(powers[1990:])).max() < 0.15 * STEP_S


def test_a_ripple_in_the_frequency_is_not_rectified():
    assert abs(transferred(TRANSFER, 0.003 * np.cos(2 * np.pi * 100 * TIME_S)).mean()) < 1e-4
