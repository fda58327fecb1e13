"""The keys of a synchronous machine."""

import tomllib

import pytest

import synth
from synth.plant.model import Plant


@pytest.fixture
def mine(problems):
    """The example with these keys of its engines changed. None removes one."""

    def load(top=None, **keys):
        document = tomllib.loads((problems / "mine.toml").read_text("utf-8"))
        engines = {k: v for k, v in (document["unit"][0] | keys).items() if v is not None}
        return synth.load_problem(
            document | {"unit": [engines, *document["unit"][1:]]} | (top or {})
        )

    return load


HYDRO = {"turbine": "hydro", "source_lag_s": None}
PAPERS = {"inertia_s": 6, "damping_pu": 30, "voltage_gain_pu": 10, "angle_deg": 90}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"turbine": None}, "turbine is missing"),
        ({"turbine": "steam"}, '"hydro"'),
        ({"filter_l_pu": 0.1}, "filter_l_pu has no effect in a synchronous unit"),
        ({"capacity_mwh": 1}, "capacity_mwh has no effect"),
        ({"current_kp": 1}, "current_kp has no effect"),
        ({"kind": "grid-forming"}, "turbine has no effect in a grid-forming unit"),
        ({"water_time_s": 1}, 'water_time_s has no effect with turbine = "engine"'),
        ({"turbine": "hydro"}, 'source_lag_s has no effect with turbine = "hydro"'),
        ({"turbine": "none"}, 'has no effect with turbine = "none"'),
        ({"governor": {"droop_pu": 0.04}}, "synth designs the governor"),
        ({"inertia_s": 1}, "both state H"),
        ({"x2_pu": 0.3, "xd1_pu": 0.2}, "the reactances are out of order"),
        ({"xd_pu": 180}, "per cent"),
        ({"td02_s": 40}, "not in ms"),
        ({"rotor": "salient", "xq1_pu": 0.5}, "xq1_pu would be ignored"),
        ({"rotor": "classical"}, "rotor"),
        ({"exciter": {"gain": -1}}, "gain"),
        ({"power_range_mw": [-1, 4]}, "a turbine cannot give -1 MW"),
        (HYDRO | {"power_range_mw": [0, 4]}, "a turbine cannot give 0 MW"),
        (HYDRO | {"turbine_rating_mw": 4}, "above turbine_rating_mw"),
        (HYDRO | {"turbine_rating_mw": 4400}, "that of one turbine, in MW"),
        ({"td01_s": 0.03}, "td01_s is transient, and must be above td02_s"),
        ({"saturation": [[1.0, 1.12], [1.2, 1.7]]}, "no field current itself"),
        ({"xd2_pu": 0.2}, "xd2_pu is not a key.*x2_pu, the mean"),
        ({"td1_s": 0.8}, "td01_s = T′d·xd/x′d"),
        ({"GD2_tm2": 490}, "inertia_constant_s = 5.48e-9"),
        ({"gate_opening_time_s": 15}, "ramp_limit_mw_per_s"),
        ({"power_factor": 0.8}, "power_range_mw over rating_mva"),
        ({"top": {"target": PAPERS}}, "state .target. by inertia_constant_s"),
        ({"top": {"format": 2}}, "needs format 3"),
    ],
)
def test_what_cannot_be_is_refused_with_its_cause(mine, keys, message):
    with pytest.raises(synth.InputError, match=message):
        mine(**keys)


def test_typical_values_are_stored_and_named_and_follow_the_stated_ones(mine):
    problem = mine(x2_pu=0.36, inertia_constant_s=None, inertia_s=1.7, exciter={"gain": 50})
    engines = problem.units[0]
    assert (engines.xd1_pu, engines.inertia_constant_s) == (0.56, 1.7)
    assert (engines.exciter.gain, engines.exciter.lag_s, engines.exciter.most_pu) == (50, 0, 6)
    assert {"xd_pu", "xd1_pu", "td01_s"} <= set(engines.typical_keys)
    assert not {"x2_pu", "inertia_constant_s", "exciter"} & set(engines.typical_keys)
    assert "exciter" in mine().units[0].typical_keys
    assert not problem.units[1].typical_keys
    stored = problem.to_document()
    assert stored["unit"][0]["xd1_pu"] == 0.56 and "filter_l_pu" not in stored["unit"][0]
    assert synth.load_problem(stored) == problem


def test_a_transient_reactance_that_equals_xq_is_that_of_a_salient_rotor(mine):
    assert mine(xq_pu=0.9, xq1_pu=0.9) == mine(xq_pu=0.9)
    assert mine(xq_pu=0.9, xq1_pu=0.5).units[0].rotor == "round"


def test_the_zero_is_the_water_time_times_the_opening(mine):
    for rating, opening in (None, 2.8 / 5.5), (4.4, 2.8 / 4.4):
        unit = Plant.of(mine(**HYDRO, water_time_s=2, turbine_rating_mw=rating)).units[0]
        assert unit.machine.zero_s == pytest.approx(2 * opening, rel=1e-5)


def test_a_fleet_table_may_mix_machines_and_converters(problems, tmp_path):
    (tmp_path / "fleet.csv").write_text(
        "name,kind,turbine,rating_mva,dispatch_mw,headroom_mw,Xd_pu,source_lag_s\n"
        "engine,synchronous,engine,5,3,1,2.0,0.5\n"
        "condenser,synchronous,none,5,,,,\n"
        "battery,,,5,,4,,\n"
    )
    head = (problems / "mine.toml").read_text("utf-8").partition("[[unit]]")[0]
    (tmp_path / "plant.toml").write_text('units_file = "fleet.csv"\n' + head)
    units = synth.load_problem(tmp_path / "plant.toml").units
    assert [(unit.turbine, unit.xq_pu) for unit in units] == [
        ("engine", 1),
        ("none", 1.2),
        (None, None),
    ]
