"""Reading RAW, DYR and MATPOWER files: what they mean, however they are saved, and their faults."""

import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st

import synth
from synth.base import ceilings
from synth.base.errors import InputError
from synth.emt import assess_stability, load_grid, simulate
from synth.grid.cases import read_case
from synth.grid.power_flow import solve_power_flow
from synth.problem.scenario import Scenario

FOLDER = Path(__file__).parent / "cases"
TEXT = {kind: (FOLDER / f"valley.{kind}").read_text() for kind in ("raw", "dyr", "m")}
TRANSFORMER = "3,1,0,'1',1,1,1,0,0,2,'',1\n0.0005,0.015,100.0\n1.025,0.0,0.0\n1.0,0.0\n"


@pytest.fixture
def case(tmp_path):
    """The case with one of its files in another text."""

    def read(kind="raw", text=None, encoding="utf-8"):
        paths = {own: FOLDER / f"valley.{own}" for own in TEXT}
        if text is not None:
            paths[kind] = tmp_path / f"Own.{kind.upper() if kind != 'm' else kind}"
            paths[kind].write_bytes(text.encode(encoding))
        return read_case(paths["m"]) if kind == "m" else read_case(paths["raw"], paths["dyr"])

    return read


def edited(kind, old, new):
    assert old in TEXT[kind]
    return TEXT[kind].replace(old, new, 1)


def voltages(case):
    return solve_power_flow(case.grid).voltage_pu[:4]


def as_version_35():
    text = edited("raw", " 33,", " 35,")
    text = text.replace(
        "Not solved\n", "Not solved\nGENERAL, THRSHZ=0.0001\n0 / END\n@! I,'NAME'\n"
    )
    text = re.sub(r"(-900,1.0\d,0),", r"\1,0,", text)
    text = re.sub(r"(?m)^(\d,\d,'\d',[\d.]+,[\d.]+,[\d.]+),0,0,0", r"\1,'name'" + ",0" * 12, text)
    return "@!IC,SBASE\n" + text.replace("0 / END OF BRANCH DATA", "0\n0 / END OF SWITCHES")


def test_the_power_flow_balances_an_admittance_matrix_written_by_hand(case):
    v, y, line = voltages(case()), 1 / (0.0005 + 0.015j), 2 / (0.006 + 0.05j)
    turn = np.exp(1j * np.pi / 6)
    Y = [
        [y, 0, -y / 1.025, 0],
        [0, y, 0, -y / turn],
        [-y / 1.025, 0, y / 1.025**2 + line + 0.2j, -line],
        [0, -y * turn, -line, y + line + 0.2j + 1.2j],
    ]
    power = v * np.conj(Y @ v)
    assert [*abs(v[:2]), power[1].real, *power[2:]] == pytest.approx([1.03, 1.02, 5, 0, -9 - 1.5j])
    assert voltages(case("m")) == pytest.approx(v)


def test_a_case_stays_at_rest_and_is_stable(tmp_path):
    for name in "valley.raw", "valley.dyr":
        (tmp_path / name).write_text((FOLDER / name).read_text())
    (path := tmp_path / "rest.toml").write_text(
        'format = 1\ngrid = "valley.raw"\ndynamics = "valley.dyr"\nduration_s = 1'
    )
    trace = synth.simulate(path)
    assert {"w1_pu", "w2_pu", "w2_B_pu", "v4_pu"} <= set(trace) and "v5_pu" not in trace
    assert np.ptp(trace.to_numpy(), axis=0).max() < 1e-8
    assert assess_stability(Scenario(grid=str(FOLDER / "valley.m"), duration_s=1)).stable


def test_the_dyrs_values_reach_their_keys(case):
    dam, works, second = case().grid.machines
    assert (dam.rotor, dam.rating_mva, dam.tq02_s, dam.xq_pu) == ("salient", 800, 0.1, 0.6)
    assert (dam.exciter.lead_s, dam.exciter.bus_fed, dam.hydro.water_s) == (1, False, 1)
    assert (works.exciter.rotating_s, works.exciter.saturation) == (0.6, ((3, 0.1), (4, 0.3)))
    assert (works.governor.droop_pu, works.governor.crossover_fraction) == (0.05, 0.4)
    assert (second.exciter.lag_s, second.exciter.rectifier_drop_pu) == (8, 0.05)
    assert (second.stabiliser.gain, second.stabiliser.least_pu) == (4, -0.05)
    assert second.governor.high_pressure_fraction == 2 / 7


SAVED = {
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "lower case": str.lower,
    "upper case": str.upper,
    "a mark": lambda text: "\ufeff" + text,
    "pasted spaces": lambda text: text.replace(", ", ",\xa0"),
    "tabs": lambda text: text.replace(" ", "\t"),
    "trailing space": lambda text: text.replace("\n", "  \n") + "\n\n\x1a",
    "no last line end": str.rstrip,
}


@pytest.mark.parametrize("kind", TEXT)
@pytest.mark.parametrize("how", SAVED)
def test_how_a_file_is_saved_does_not_matter(case, kind, how):
    saved = case(kind, SAVED[how](TEXT[kind])).grid
    assert saved.model_dump(exclude={"name"}) == case(kind).grid.model_dump(exclude={"name"})


@pytest.mark.parametrize(
    ("kind", "text"),
    [
        ("raw", as_version_35()),
        ("raw", edited("raw", "Not solved", "").replace("\n", "\r")),
        ("raw", edited("raw", "'TOWN'", "'Å, O'Neill/ü'")),
        ("raw", re.sub(r"(?m)^0 /.*", "0", TEXT["raw"])),
        ("raw", TEXT["raw"].replace(",", "  ")),
        ("raw", edited("raw", "3,4,'2',0.006", "@! parallel\n\n3,-4,'2',6D-3")),
        ("raw", edited("raw", "900.0,150.0,0,0,0,0,1,1", "900.0,150.0 / the town")),
        ("dyr", "// für 2027\n" + TEXT["dyr"].replace(" ", ", ").replace("/\n", "/ Größe\n")),
        ("m", TEXT["m"].replace("mpc", "ppc").replace(";\n  ", " % Zürich's\n  ")),
        ("raw", edited("raw", "1.0,0.0\n4,2", ",\n4,2")),
        ("raw", edited("raw", "1.0,0.0\n4,2", " / as it is\n\n4,2")),
        ("raw", edited("raw", "1.0,0.0\n4,2", "\n4,2")),
        ("raw", edited("raw", "30.0\n1.0,0.0\n", "30.0\n,,, / as it is\n")),
        ("raw", edited("raw", "1.025,0.0,0.0\n", "/ the tap\n1.025,0.0,0.0\n\n")),
        ("raw", edited("raw", "900,-900,1.03", ",,1.03")),
        ("raw", as_version_35().replace("'name'" + ",0" * 16 + ",1\n", "'name'\n", 2)),
        ("m", edited("m", "= 100", "= 300 / 3")),
        ("m", edited("m", "mpc.baseMVA = 100", "kva = 1d5; mpc.baseMVA = kva/1e3")),
        ("m", edited("m", "0.006 0.05 0.2", "0.006 1/20 (1 - 3) / -10")),
        ("m", edited("m", "900 150 0 120", "9*mpc.baseMVA, 200 - 50 -0 sqrt(120^2)")),
        ("m", TEXT["m"].replace(" -360 360", "")),
        ("m", edited("m", "900 -900", "Inf -Inf")),
        ("m", edited("m", "900 150", "900, ... more\n 150") + "%{\nmpc.bus(1) = 2;\n%}\nend"),
    ],
)
def test_how_a_file_is_typed_does_not_matter(case, kind, text):
    typed = case(kind, text, "latin-1").grid
    assert typed.model_dump(exclude={"name"}) == case(kind).grid.model_dump(exclude={"name"})


def test_a_transformer_in_kilovolts_on_its_own_base_is_the_same(case):
    own = "3,1,0,'1',2,2,1,0,0,2,'',1\n0.004,0.12,800.0\n225.5,0.0,0.0\n13.8,0.0\n"
    assert voltages(case("raw", edited("raw", TRANSFORMER, own))) == pytest.approx(voltages(case()))


@pytest.mark.parametrize("status", [1, 3])
def test_a_third_winding_without_load_changes_nothing(case, status):
    three = f"3,1,6,'1',1,1,1,0,0,2,'',{status}\n0.0005,0.015,100,0.001,0.03,100,0.001,0.05,100\n"
    text = edited("raw", TRANSFORMER, three + "1.025,0.0,0.0\n1.0,0.0,0.0\n1.0,0.0,0.0\n")
    found = case("raw", text.replace("0 / END OF BUS", "6,'THIRD',11.0,1\n0 / END OF BUS"))
    assert (6 in found.grid.buses) == (status == 1)
    assert voltages(found) == pytest.approx(voltages(case()))


def test_impedances_on_the_wrong_base_are_mended_only_if_nothing_else_solves(case):
    def with_impedances(text):
        return case("raw", TEXT["raw"].replace("0.0005,0.015,100.0", text))

    mended = with_impedances("0.01,0.3,2000.0")
    assert voltages(mended) == pytest.approx(voltages(case()))
    assert any("own base" in text and "3-1, 4-2" in text for text in mended.assumptions)
    assert voltages(with_impedances("0.0005,0.015,2000.0")) == pytest.approx(voltages(case()))
    with pytest.raises(InputError, match=r"Own\.RAW: the power flow does not converge"):
        with_impedances("0.01,0.3,100.0")


@pytest.mark.parametrize(
    ("kind", "old", "new", "listed"),
    [
        ("dyr", "'SEXS'", "'ESAC8B'", "A default exciter replaces ESAC8B, at bus: 1."),
        ("dyr", "'TGOV1'", "'GGOV1'", "A default governor replaces GGOV1, at bus: 2 (B)."),
        ("dyr", "'IEEEST'", "'PSS2A'", "4 pu more damping replaces PSS2A, at bus: 2 (B)."),
        ("dyr", "'GENSAL'", "'GENTPJ'", "machine replaces GENTPJ, at bus: 1."),
        ("dyr", "'GENROU' B", "'REGCA1' B", "A negative load replaces REGCA1, at bus: 2 (B)."),
        ("dyr", "'GENROU' B", "'REGCA1' B", "TGOV1 is ignored, and no governor replaces it"),
        ("dyr", "'GENROU' B", "'GENROU' C", "not in service, on the DYR's lines: 8."),
        ("dyr", "'GENROU' B", "'GENROU' C", "one with no dynamic data, at bus: 2 (B)."),
        ("dyr", "'HYGOV'", "'CLODBL'", "CLODBL is ignored, on the DYR's lines: 3."),
        ("dyr", "'HYGOV' 1", "'USRMDL' 1 'MINE' 5", "A default governor replaces MINE"),
        ("dyr", "0.05 0.0 4.0", "0.05 0.0 1.1", "An exciter starts past a limit"),
        ("dyr", "0.05 0.4 1.0 0.0", "0.05 0.4 0.5 0.0", "A turbine starts past a limit"),
        ("raw", "Q", "0\n0\n0\n0\n0\n0\n0\n0\n'A',4,0\n0\nQ", "facts device records are ignored"),
        ("raw", "1.0,0.0\n2,", "1.0,9.0\n2,", "is off the stored voltages"),
        ("raw", "Valley", "V", "These loads are out of service: bus 3."),
        ("raw", "Valley", "V", "These buses are cut off, and left out with all on them: 5."),
        (
            "dyr",
            "0.0 4.0 /",
            "0.0 4.0 7 /",
            "SEXS takes 6 values, and the further ones are ignored",
        ),
        ("dyr", "0.0 4.0 /", "0.0 4.0 / 1 'IEEEST' 1 /", "after a closing / is a comment"),
        ("dyr", "0.3 0.25 0.15 0.1", "0.3 0.2 0.15 0.1", "other ZX is ignored, at bus: 1."),
        ("raw", "-900,1.03,0", "-900,1.03,77", "IREG references missing bus id 77"),
        ("raw", "-900,1.03,0", "-900,1.03,5", "its own is held, at bus: 1."),
        ("raw", "3,1,0,'1',1,1,1", "3,1,0,'1',1,7,1", "powerio notes: transformer 3-1"),
        ("raw", "220.0,1,", "220.0,7,", "not 1 to 4 is a load bus: 3."),
        ("raw", "3,4,'2',0.006", "3,4,'2',-0.006", "only near the nominal frequency: 3-4."),
        ("raw", "Q", "Q\n6,'LATE',20.0,1", "follows the closing Q is ignored, from line: 34."),
        ("m", "valley", "v", "These assignments are ignored: bus_name on line 22."),
    ],
)
def test_each_import_assumption_is_listed_and_leaves_a_case_at_rest(
    case, caplog, tmp_path, kind, old, new, listed
):
    found = case(kind, edited(kind, old, new))
    assert any(listed in text for text in found.assumptions)
    assert listed in caplog.text
    dynamics = str(tmp_path / "Own.DYR") if kind == "dyr" else None
    trace = simulate(Scenario(grid=found.grid.name, dynamics=dynamics, duration_s=0.2))
    assert np.ptp(trace["v4_pu"]) < 1e-8


def test_a_renewable_plant_without_dynamic_data_is_no_machine(tmp_path):
    tail = "300.0,0.003,0.25,0,0,1,1"
    (path := tmp_path / "wind.raw").write_text(edited("raw", tail, tail + ",0" * 11 + ",1"))
    grid = load_grid(path)
    assert (len(grid.machines), [infeed.id for infeed in grid.infeeds]) == (2, ["B"])


def test_a_trace_of_a_case_goes_to_comtrade(tmp_path):
    synth.simulate({"grid": str(FOLDER / "valley.raw"), "duration_s": 0.1}, tmp_path / "trace.cfg")
    assert "w2_B" in (tmp_path / "trace.cfg").read_text()


def test_dc_lines_switches_and_switched_shunts_are_read(case):
    ends = "".join(f"{bus},2,20,5,0,10,220,1,1,1.5,0.5,0.006,0,0,0,0,'1',0\n" for bus in (3, 4))
    rest = "'dc',1,0,100,500,0,0,0,'I',0,20,1\n" + ends + "0\n" * 9
    text = as_version_35().replace("Q\n", rest + "3,'1',1,0,1,1.05,0.95,0,0,100,'',-25,1,2,25\n0\n")
    switch = "3,4,'S',0.0002" + ",0" * 12 + ",0,1,1,2,''\n"
    grid = case("raw", text.replace("0 / END OF SWITCHES", switch + "0")).grid
    assert [(load.bus, load.p_pu) for load in grid.loads] == [(4, 9), (3, 1), (4, -1)]
    assert [(shunt.bus, shunt.b_pu) for shunt in grid.shunts] == [(4, 1.2), (3, -0.25)]
    assert (grid.branches[-1].x_pu, grid.branches[-1].in_service) == (0.0002, False)


def test_gencls_is_a_classical_machine_or_without_inertia_a_source(case):
    grid = case("dyr", "1 'GENCLS' 1 0 0 /\n2 'GENCLS' 1 3 2 /\n2 'GENCLS' B 3 2 /").grid
    assert grid.sources[0].x_pu == 0.25 / 8
    assert [(m.rotor, m.xd1_pu, m.exciter) for m in grid.machines] == [
        ("classical", 0.25, None)
    ] * 2


@pytest.mark.parametrize(
    ("kind", "old", "new", "message"),
    [
        ("raw", "'2',0.006", "'2',0.0o6", r'line 20, branch record "3 4 .2. 0.0o6".*0\.0o6'),
        ("raw", "3,4,'2'", "3,44,'2'", "line 20, branch record.*unknown bus 44"),
        ("raw", "3,4,'2'", "3,3,'2'", "line 20, branch record"),
        ("raw", ",0.05,0.2,0,0,0,0,0,0,0,1", "", "line 19, branch record.*only 4 fields"),
        ("raw", "1.0,0.0,30.0", "1.0,0.0,x", "line 27, transformer record"),
        ("raw", "2,'B'", "2,'1'", "line 17, generator record"),
        ("raw", "-900,1.03", "-900,103", "line 15, generator record.*voltage_pu"),
        ("raw", " 33,", " 30,", "line 1, header record.*version 30.*32 to 35"),
        ("dyr", "0.05 0.0 4.0 /", "0.05 0.0 4.0", "line 2, SEXS record.*closing / missing"),
        ("dyr", "10.0 80.0", "80.0", "line 2, SEXS record.*5 values, and needs 6"),
        ("dyr", "80.0", "8O.0", 'line 2, SEXS record.*K is "8O.0"'),
        ("dyr", "    1.9 1.8", "    0.1 1.8", "line 4, GENROU record.*out of order"),
        ("dyr", "0.05 0.4 1.0", "0.0 0.4 1.0", "line 11, TGOV1 record.*droop_pu"),
        ("m", "900 150", "9oo 150", "line 9, bus record.*no number"),
        ("m", "0.006 0.05", "0.006 rand(1)", "line 17, branch record.*never run"),
        ("m", "= 100", "= [100 10]", "line 4, baseMVA record.*one number"),
        ("m", "= 100", "= 100/0", "line 4, baseMVA record.*no number"),
        ("m", "mpc.baseMVA = 100", "s = 9; s = f(s); mpc.baseMVA = s", "line 4, baseMVA record"),
        ("dyr", "'SEXS' 1 0.1 10.0 80.0 0.05 0.0 4.0 /", "'AC7B' 1 0", "line 2, AC7B.*closing /"),
        ("raw", "1.025,0.0,0.0\n", "/ one\n1.025\n/ two\n,\n0\n", "line 23, transf.*not clear"),
        ("m", "900 150", "NaN 150", "line 9, bus record.*column 3 is NaN"),
        ("m", "= 100", "= 0", "line 4, baseMVA record"),
        ("m", "900 150", "900", "line 9, bus record.*12 columns"),
        ("m", "4 2 0.0005", "4 7 0.0005", "line 20, branch record.*7"),
        ("m", "mpc.bus_name", "mpc.branch(:, 3) = 2;\nmpc.bus_name", "line 22, code.*never run"),
        ("m", "mpc.bus_name", "mpc = scale_load(2, mpc);\nmpc.bus_name", "line 22, code"),
        ("m", "mpc.bus_name", "system('touch x');\nmpc.bus_name", "line 22, code"),
        ("m", "mpc.bus_name", "x = 1, mpc.baseMVA = 10;\nmpc.bus_name", "line 22, code"),
    ],
)
def test_a_broken_file_is_refused_with_its_line_and_record(case, kind, old, new, message):
    with pytest.raises(InputError, match=rf"(?i)Own\.{kind}: {message}"):
        case(kind, edited(kind, old, new))


@settings(max_examples=90, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(kind=st.sampled_from(list(TEXT)), part=st.floats(0, 1))
def test_a_file_that_is_cut_off_is_never_taken_for_whole(case, kind, part):
    last = {"raw": "Q", "dyr": "/", "m": "];"}[kind]
    text = TEXT[kind][: int(part * TEXT[kind].rindex(last))]
    assume(not (kind == "dyr" and text.rstrip().endswith("/")))  # no DYR file says where it ends
    with pytest.raises(InputError, match=rf"(?i)Own\.{kind}: "):
        case(kind, text)


@settings(max_examples=150, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    kind=st.sampled_from(list(TEXT)),
    which=st.integers(0, 1000),
    value=st.sampled_from(["0", "-1", "", "x", "1e30", "nan", "'", "99"]),
)
def test_any_slip_gives_a_grid_or_a_message(case, kind, which, value):
    numbers = list(re.finditer(r"(?<![\w.])[\d.]+", TEXT[kind]))
    start, end = numbers[which % len(numbers)].span()
    try:
        assert case(kind, TEXT[kind][:start] + value + TEXT[kind][end:]).grid.buses
    except InputError as error:
        assert re.search(r"Own\.|valley\.raw", str(error))


def test_a_case_past_the_size_limit_is_refused(case):
    buses = "".join(f"{n},'',1\n" for n in range(10, ceilings.BUSES + 10))
    with pytest.raises(InputError, match="above the limit of 3,000"):
        case("raw", edited("raw", "0 / END OF BUS", buses + "0 / END OF BUS"))


def test_files_in_the_wrong_place_are_named():
    with pytest.raises(InputError, match="a DYR file as dynamics"):
        load_grid(FOLDER / "valley.dyr")
    with pytest.raises(InputError, match=r"valley\.(raw|m): "):
        load_grid(FOLDER / "valley.raw", FOLDER / "valley.m")
    with pytest.raises(InputError, match="dynamics would be ignored"):
        load_grid("nine-bus", FOLDER / "valley.dyr")
