"""Random passive circuits against their phasors, and what stops a run."""

import numpy as np
import pytest
import tomli_w
from hypothesis import given, settings
from hypothesis import strategies as st

import synth

BASE_MVA, SOURCE_PU = 100, 0.005 + 0.05j


def random_power(random):
    """A resistor, a reactor, a capacitor, or a load of any power factor."""
    angle = random.choice([0, np.pi / 2, -np.pi / 2, *random.uniform(-1.5, 1.5, 3)])
    power = random.uniform(0.05, 0.3) * np.exp(1j * angle)
    return complex(round(power.real, 4), round(power.imag, 4))


def random_grid(random, buses):
    ends = [(int(random.integers(1, bus)), bus) for bus in range(2, buses + 1)]
    return {
        "format": 1,
        "frequency_hz": int(random.choice([50, 60])),
        "source": [{"bus": 1, "x_pu": SOURCE_PU.imag}],
        "branch": [
            {"from": a, "to": b, "r_pu": x / 4, "x_pu": x, "b_pu": random.choice([0, 0.05, 0.4])}
            for (a, b), x in zip(ends, random.uniform(0.03, 0.15, buses), strict=False)
        ],
        "load": [
            {"bus": bus, "p_pu": (power := random_power(random)).real, "q_pu": power.imag}
            for bus in range(2, buses + 1)
        ],
    }


def phasors_after(grid, before, bus, power):
    """Every load is the admittance that it had at the start, and the source keeps its voltage."""
    Y = np.zeros((len(before), len(before)), dtype=complex)
    for branch in grid["branch"]:
        ends, y = [branch["from"] - 1, branch["to"] - 1], 1 / (branch["r_pu"] + 1j * branch["x_pu"])
        Y[np.ix_(ends, ends)] += y * np.array([[1, -1], [-1, 1]]) + 0.5j * branch["b_pu"] * np.eye(
            2
        )
    for load in grid["load"]:
        k = load["bus"] - 1
        Y[k, k] += complex(load["p_pu"], -load["q_pu"]) / before[k] ** 2
    Y[0, 0] += 1 / SOURCE_PU
    shape = np.abs(np.linalg.inv(Y)[:, 0])
    assert shape / shape[0] == pytest.approx(before / before[0], abs=1e-5)
    Y[bus - 1, bus - 1] += power.conjugate() / before[bus - 1] ** 2
    return np.abs(np.linalg.inv(Y)[:, 0]) * before[0] / shape[0]


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.integers(2, 5))
def test_a_load_that_is_switched_on_and_off_follows_the_phasors(tmp_path_factory, seed, buses):
    random = np.random.default_rng(seed)
    grid, power = random_grid(random, buses), random_power(random)
    path = tmp_path_factory.mktemp("grid") / "grid.toml"
    path.write_text(tomli_w.dumps(grid))
    events = [
        {"kind": "load-step", "time_s": time_s, "bus": buses, "rated_voltage": "initial"}
        | {"active_mw": sign * BASE_MVA * power.real, "reactive_mvar": sign * BASE_MVA * power.imag}
        for time_s, sign in ((0.1, 1), (2.1, -1))
    ]
    trace = synth.simulate({"format": 1, "grid": str(path), "duration_s": 4.1, "event": events})
    voltages = trace[[f"v{bus + 1}_pu" for bus in range(buses)]]
    before = voltages.iloc[0].to_numpy()
    assert trace.attrs["divergence"] is None
    expected = phasors_after(grid, before, buses, power)
    assert voltages.loc[1.9:2.0].mean().to_numpy() == pytest.approx(expected, abs=2e-4)
    assert voltages.loc[4.0:].mean().to_numpy() == pytest.approx(before, abs=2e-4)
    assert voltages.loc[4.0:].std().max() < 5e-3


def test_a_bus_that_runs_away_stops_the_run_and_is_named(grid_file):
    """A negative load that outweighs the rest, on a resonant line."""
    grid = grid_file(
        frequency_hz=60,
        source=[{"bus": 1, "x_pu": 0.05}],
        branch=[{"from": 1, "to": 2, "r_pu": 0.01, "x_pu": 0.3}],
        load=[{"bus": 1, "p_pu": 0.5}],
    )
    event = {"kind": "load-step", "time_s": 0.1, "bus": 2, "active_mw": -900}
    trace = synth.simulate({"format": 1, "grid": grid, "duration_s": 2, "event": [event]})
    assert "bus 2" in trace.attrs["divergence"]
    assert trace.index[-1] < 0.2
