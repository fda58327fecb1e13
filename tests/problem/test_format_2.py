"""A plant as its datasheets have it."""

import tomllib

import pytest
from hypothesis import given
from hypothesis import strategies as st

import synth
from studies.plants import battery_plant
from synth.problem.writing import problem_toml

MISTAKES = [
    ("count = 32", "count = 2.5", "count = 2.5 must be a whole number"),
    ("count = 32", "pll_kp = 50", "pll_kp has no effect in a grid-forming unit"),
    ("count = 32", 'kind = "grid-following"\nvoltage_kp = 1', "no effect in a grid-following"),
    ("rating_mva = 3.75", "rating_mva = 3.75\nrating_kva = 3750", "state one quantity twice"),
    ("rating_mva = 3.75", "rating_kva = -5", "rating_kva, as rating_mva = -0.005 must be"),
    ("rating_mva = 3.75", "ratng_kva = 3750", "did you mean rating_kva?"),
    ("energy_mwh = 2\n", "energy_mwh = 2\nenergy_mj = 7200\n", "state one quantity twice"),
    ("[-1.5, 1.5]", "[1.5, -1.5]", "must be [least, most]"),
    ("[-1.5, 1.5]", "[1, 1.5]", "dispatch_mw = 0 lies outside dispatch_range_mw"),
    ("[-1.5, 1.5]", "[-1.5, 5]", "dispatch_range_mw = 5 is above rating_mva"),
    ("control_rate_hz = 5000", "control_rate_hz = 5", "It is in Hz, not in kHz"),
    ("transformer_z_percent = 6", "transformer_z_percent = 0.06", "in per cent: 6, not 0.06"),
    ("transformer_x_over_r = 10", "", "transformer_x_over_r is missing"),
    ("count = 32", "transformer_x_pu = 0.1", "both state the transformer"),
    ("length_km = 0.4", "", "branch 1: length_km is missing; voltage_kv needs it"),
    ("length_km = 0.4", "length_km = 0.4\nx_pu = 0.1", "x_pu and voltage_kv both state"),
    ("length_km = 0.4", "length_km = 0.4\nx_ohm_per_km = 0.1", "both state the reactance"),
    ("length_km = 0.4", "length_km = 0.4\nz_percent = 5", "z_percent a transformer's"),
    ("l_mh_per_km = 0.375", "l_mh_per_km = 0", "has no reactance"),
    ("c_uf_per_km = 0.225", "c_uf_per_km = 225", "not in nF/km"),
    ("voltage_droop_percent = 10", "", "voltage_droop_percent is missing"),
    ("voltage_droop_percent = 10", "voltage_gain_pu = 10", "state the target in two forms"),
    ("droop_percent = 1.7", "droop_percent = 0.017", "in per cent: 5, not 0.05"),
    ("delay_s = 0.05", 'delay_s = 0.05\nvoltage_feedback = "local"', "would be ignored"),
    ("delay_s = 0.05", "delay_s = 50", "It is in s, not in ms"),
    ("[1.5, 20]", "[20, 1.5]", "[grid]: short_circuit_ratio"),
    ("x_over_r = 45", 'x_over_r = 45\n[[shunt]]\nnode = "66 kV"\nactive_kw = 5', "shunt 1: no"),
    ("x_over_r = 45", 'x_over_r = 45\n[[shunt]]\nnode = "pcc"\nactive_mw = -5', "draws power"),
    ("format = 2", "format = 1", "inertia_constant_s needs format 2"),
]


@pytest.mark.parametrize(("old", "new", "message"), MISTAKES, ids=[m[2] for m in MISTAKES])
def test_a_mistake_gets_one_line_that_names_the_file(complaint, old, new, message):
    assert message in complaint("battery", old, new)


def test_kilo_and_watt_hours_are_the_same_problem(problems):
    typed = synth.load_problem(problems / "microgrid.toml").units[1]
    assert (typed.rating_mva, typed.dispatch_mw, typed.headroom_mw) == (0.035, 0.02, 0.01)
    assert synth.load_problem(problems / "microgrid.toml").units[0].energy_mj == 180
    assert synth.load_problem(problems / "battery.toml").units[0].energy_mj == 7200


@given(st.integers(0, 2**32))
def test_a_problem_is_written_and_read_back_whole(seed):
    problem = battery_plant(seed)
    assert synth.load_problem(problem.to_document()) == problem
    assert synth.load_problem(tomllib.loads(problem_toml(problem))) == problem


def test_each_format_has_its_own_defaults_and_keys(problems):
    document = tomllib.loads((problems / "mixed-fleet.toml").read_text(encoding="utf-8"))
    del document["format"]
    ideal, real = synth.load_problem(document), synth.load_problem(document | {"format": 2})
    assert (ideal.units[0].current_kp, ideal.units[0].control_rate_hz) == (3, None)
    assert (real.units[0].current_kp, real.units[0].control_rate_hz) == (None, 5000)
    assert "count" not in ideal.to_document()["unit"][0]
    document["unit"][0]["control_rate_hz"] = 5000
    with pytest.raises(synth.InputError, match='unit "wind": control_rate_hz needs format 2'):
        synth.load_problem(document)


TABLES = {
    "commas": "name,count,rating_kva,dispatch_range_mw,headroom_mw,source_lag_s,energy_mwh,"
    "control_rate_hz,transformer_z_percent,transformer_x_over_r\n"
    'phase 1,32,3750,"[-1.5, 1.5]",3.1,0.01,2,5000,6,10\n'
    'phase 2,14,4300,"[-1.8, 1.8]",3.6,0.01,2.3,4000,7.5,12\n',
    "as typed in Europe": "Name;Count;Rating (kVA);Dispatch range (MW);Headroom kW;Source lag s;"
    "Energy [kWh];Control rate (Hz);Transformer Z (%);Transformer X over R\n"
    'phase 1;32;3750 kVA;"[-1,5; 1,5]";3100;0,01;2000;5000;6%;10\n'
    'phase 2;14;4300;"[-1,8; 1,8]";3600;0,01;2300 kWh;4000;7,5 %;12\n',
}


@pytest.mark.parametrize("table", TABLES)
def test_a_fleet_table_takes_the_same_columns(problems, tmp_path, table):
    document = tomllib.loads((problems / "battery.toml").read_text(encoding="utf-8"))
    del document["unit"]
    (path := tmp_path / "fleet.csv").write_text(TABLES[table], encoding="utf-8")
    read = synth.load_problem(document | {"units_file": str(path)})
    assert read == synth.load_problem(problems / "battery.toml")
