"""Every section of a RAW file and every table of a MATPOWER case is used or listed."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import fsolve

from synth.base.errors import InputError
from synth.emt import simulate
from synth.grid.cases import read_case
from synth.grid.cases.arithmetic import value_of
from synth.grid.power_flow import solve_power_flow
from synth.problem.scenario import Scenario

MANUAL = (Path(__file__).parents[2] / "docs/cases.md").read_text("utf-8")
VERSIONS = [32, 33, 34, 35]
LINE = 0.01 + 0.1j
LCC_END = "{},2,20,5,0,10,220,1,1,1.5,0.5,0.006,0,0,0,'1',0\n"

# In the file's order: a generator at bus 1, with a line to a load at bus 2 and one to bus 3.
BASE = {
    "buses": "1,'A',230,3\n2,'B',230,1\n3,'C',230,1\n",
    "loads": "2,'1',1,1,1,80,30\n",
    "fixed shunts": "",
    "generators": "1,'1',0,0,999,-999,1.0\n",
    "branches": "1,2,'1',0.01,0.1\n1,3,'1',0.01,0.1\n",
    **dict.fromkeys(["switches", "transformers", "areas", "two-terminal dc lines"], ""),
    **dict.fromkeys(["VSC dc lines", "impedance correction", "multi-terminal dc lines"], ""),
    **dict.fromkeys(["multi-section lines", "zones", "inter-area transfers", "owners"], ""),
    **dict.fromkeys(["FACTS devices", "switched shunts", "GNE devices", "induction machines"], ""),
    "substations": "",
}
MORE = {
    "loads": "2,'2',1,1,1,0,0,10,0,0,-10\n",
    "fixed shunts": "2,'1',1,0,20\n",
    "generators": "2,'1',30,10\n",
    "branches": "2,3,'1',0.01,0.1\n",
    "switches": "2,3,'1',0.001\n",
    "transformers": "2,3,0,'1'\n0,0.1\n1.05\n1.0\n",
    "two-terminal dc lines": "'D',1,5,50,400\n" + LCC_END.format(3) + LCC_END.format(2),
    "VSC dc lines": "'V',1,5\n3,1,2,200,1\n2,2,2,50,1\n",
    "switched shunts": "2,1,0,1,1.05,0.95,0,100,'',20,1,20\n",
}
MATPOWER = {
    "baseMVA": "100",
    "bus": "[1 3 0 0 0 0 1 1 0 230 1 1.1 0.9; 2 1 80 30 0 0 1 1 0 230 1 1.1 0.9\n"
    "3 1 0 0 0 0 1 1 0 230 1 1.1 0.9]",
    "gen": "[1 0 0 300 -300 1 100 1 300 0]",
    "branch": "[1 2 0.01 0.1 0 0 0 0 0 0 1 -360 360; 1 3 0.01 0.1 0 0 0 0 0 0 1 -360 360]",
    "dcline": "[3 2 1 50 0 0 0 1.01 0.99 0 100 -99 99 -99 99 1 0.02]",
}


def in_the_manual(file, column):
    row = next(row for row in MANUAL.split("\n") if row.startswith(f"| `{file}`"))
    return [re.sub(r" \(.*|`", "", item.strip()) for item in row.split("|")[column].split(";")]


@pytest.fixture
def raw(tmp_path):
    def write(version=33, instead=None, **more):
        sections = BASE | (instead or {})
        texts = [
            sections[name] + more.get(name, "")
            for name in BASE
            if name != "switches" or version > 33
        ]
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.raw"
        path.write_text(f"0,100,{version},0,1,60\n\n\n" + "0\n".join(texts) + "0\nQ\n")
        return path

    return write


@pytest.fixture
def matpower(tmp_path):
    def write(**changes):
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.m"
        path.write_text("".join(f"mpc.{k} = {v};\n" for k, v in (MATPOWER | changes).items()))
        return path

    return write


def voltages(path):
    """Of buses 2 and 3, in a run that must be at rest."""
    trace = simulate(Scenario(grid=str(path), duration_s=0.02))
    assert np.ptp(trace["v2_pu"]) < 1e-9
    return np.array([trace["v2_pu"][-1], trace["v3_pu"][-1]])


def listed(path):
    return " ".join(read_case(path).assumptions)


def at_the_end_of_a_line(drawn_mva):
    """The larger root of |v|⁴ + (2 Re(z s̄) − 1)|v|² + |z s|² = 0."""
    drop = LINE * np.conj(drawn_mva) / 100
    return np.sqrt(max(np.roots([1, 2 * drop.real - 1, abs(drop) ** 2]).real))


def given_mva(path):
    """By the ends of the dc line at buses 2 and 3, from the voltages alone."""
    v = solve_power_flow(read_case(path).grid).voltage_pu
    return 100 * v[1:] * np.conj((v[1:] - v[0]) / LINE) + [80 + 30j, 0]


def test_the_manual_names_every_section():
    assert sorted(in_the_manual(".raw", 2) + in_the_manual(".raw", 3)) == sorted(BASE)


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize("section", in_the_manual(".raw", 2))
def test_each_section_that_is_read_changes_a_run(raw, section, version):
    version = max(version, 34) if section == "switches" else version
    if section == "buses":
        held = {"generators": "3,'1',0,0,99,-99,1.05\n"}
        before = raw(version, **held)
        after = raw(version, {"buses": BASE["buses"].replace("'C',230,1", "'C',230,2")}, **held)
    else:
        text = MORE[section]
        if section == "switched shunts" and version == 35:
            text = "2,'1',1,0,1,1.05,0.95,0,0,100,'',20,1,1,20\n"
        before, after = raw(version), raw(version, **{section: text})
    assert abs(voltages(after) - voltages(before)).max() > 1e-3


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize("section", in_the_manual(".raw", 3))
def test_each_section_that_is_ignored_is_listed_with_its_line(raw, section, version):
    path = raw(version, **{section: "7,2,3\n"})
    line = path.read_text().split("\n").index("7,2,3") + 1
    word = section.lower().split()[0].removesuffix("s")
    assert re.search(rf"The {word}[^.]* ignored, on lines: {line}\.", listed(path))


@pytest.mark.parametrize("table", in_the_manual(".m", 2))
def test_each_table_that_is_read_changes_a_run(matpower, table):
    old, new = {
        "baseMVA": ("100", "50/3*9"),
        "bus": ("80 30", "40 30"),
        "gen": ("-300 1", "-300 1.02"),
        "branch": ("1 2 0.01", "1 2 0.05"),
        "dcline": ("3 2 1", "3 2 0"),
    }[table]
    paths = matpower(), matpower(**{table: MATPOWER[table].replace(old, new)})
    before, after = (simulate(Scenario(grid=str(path), duration_s=0.01)) for path in paths)
    assert max(abs(after[key][-1] - before[key][-1]) for key in ("pe1_pu", "qe1_pu")) > 1e-3


@pytest.mark.parametrize("field", ["gencost", "dclinecost", "busdc", "reserves.req", "if.map"])
def test_any_other_field_is_listed(matpower, field):
    path = matpower(**{field: "[1 2]"})
    assert f"These assignments are ignored: {field.split('.')[0]} on line 7." in listed(path)


def test_a_matpower_dc_line_holds_both_voltages_and_loses_what_its_law_says(matpower):
    assert voltages(path := matpower()) == pytest.approx([0.99, 1.01])
    assert given_mva(path).real == pytest.approx([50 - 1 - 0.02 * 50, -50])


@pytest.mark.parametrize("order", ["1,10,50.15625", "1,10,-50", "2,10,125"])
@pytest.mark.parametrize("held", ["400", "401.25,0,10"], ids=["inverter", "rectifier"])
def test_a_two_terminal_line_carries_its_order(raw, order, held):
    """All six say 125 A through 10 ohms, into 400 kV."""
    text = f"'D',{order},{held}\n" + LCC_END.format(3) + LCC_END.format(2)
    assert given_mva(raw(**{"two-terminal dc lines": text})) == pytest.approx([50, -50.15625])


@pytest.mark.parametrize("ordered_mw", [50, -50])
@pytest.mark.parametrize("holder_first", [True, False])
def test_a_vsc_line_covers_its_losses_where_it_holds_the_dc_voltage(raw, ordered_mw, holder_first):
    ends = ["3,1,2,200,1,100,1,900\n", f"2,2,2,{ordered_mw},0.8,300,2,0\n"]
    path = raw(**{"VSC dc lines": "'V',1,8\n" + "".join(ends if holder_first else ends[::-1])})
    ka = fsolve(lambda ka: (200 - 8 * ka) * ka - 0.3 - 2 * abs(ka) - ordered_mw, 0.1)[0]
    given = np.array([ordered_mw * (1 + 0.75j), -200 * ka - 0.9])
    assert voltages(path) == pytest.approx([*map(at_the_end_of_a_line, [80 + 30j, 0] - given)])


def test_a_vsc_holds_its_voltage_up_to_its_reactive_limit(raw):
    def with_limit(mvar):
        return raw(**{"VSC dc lines": f"'V',1,0\n3,1,1,200,1.01\n2,2,1,50,1,,,,,,,{mvar},-9\n"})

    assert voltages(with_limit(99)) == pytest.approx([1, 1.01])
    assert voltages(path := with_limit(10)) == pytest.approx([at_the_end_of_a_line(30 + 20j), 1.01])
    assert "starts at its reactive limit, at bus: 2." in listed(path)


@pytest.mark.parametrize(
    ("text", "notice"),
    [
        ("'V',0,5\n3,1,2,200,1\n2,2,2,50,1\n", "dc lines are out of service: 3-2."),
        ("'V',1,5\n3,0,2,200,1\n2,2,2,50,1\n", "carry no power: 3-2."),
    ],
)
def test_a_vsc_line_that_is_off_is_listed(raw, text, notice):
    assert voltages(path := raw(**{"VSC dc lines": text})) == pytest.approx(voltages(raw()))
    assert notice in listed(path)


@pytest.mark.parametrize(
    ("ends", "fault"),
    [
        ("3,1,2,200,1\n9,2,2,50,1", "no bus 9"),
        ("3,2,2,200,1\n2,2,2,50,1", "TYPE 1"),
        ("3,1,2,200,1\n2,2,2,5000,1", "cannot carry 5000 MW"),
        ("3,1,2,200,1\n2,2,2,50,0", "power factor"),
        ("3,1,2,200,1\n2,2,2", "DCSET is missing"),
    ],
)
def test_a_broken_vsc_line_is_refused(raw, ends, fault):
    with pytest.raises(InputError, match=rf"raw: line \d+, vsc dc line record.*{fault}"):
        read_case(raw(**{"VSC dc lines": f"'V',1,5\n{ends}\n"}))


@pytest.mark.parametrize("version", [34, 35])
@pytest.mark.parametrize(
    ("flag", "drawn", "fate"), [(1, 60 + 25j, "netted into its load"), (0, 80 + 30j, "off")]
)
def test_distributed_generation_is_listed(raw, version, flag, drawn, fate):
    path = raw(version, {"loads": f"2,'1',1,1,1,80,30,0,0,0,0,1,1,0,20,5,{flag}\n"})
    assert voltages(path)[0] == pytest.approx(at_the_end_of_a_line(drawn))
    assert f"Distributed generation is {fate}: bus 2." in listed(path)


@pytest.mark.parametrize("blank", [",", "/ nominal", " , , / nominal", ""])
@pytest.mark.parametrize("winding", range(3))
def test_a_winding_without_values_is_at_its_defaults(raw, blank, winding):
    def with_line(text):
        lines = [
            text if k == winding else ratio for k, ratio in enumerate(["1.02", "0.97", "1.05"])
        ]
        record = "1,2,3,'1'\n0.002,0.1,,0,0.2,,0,0.25\n" + "\n".join(lines) + "\n"
        return read_case(raw(transformers=record + MORE["transformers"])).grid

    assert with_line(blank).transformers == with_line("1.0,0,0").transformers


@pytest.mark.parametrize(
    ("text", "value"),
    [
        *[("50/3", 50 / 3), ("12/sqrt(3)", 12 / 3**0.5), ("2*pi*50", 100 * np.pi), ("1D2", 100)],
        *[("-2^2", -4), ("2^-1", 0.5), ("2^3^2", 64), ("1-2-3", -4), ("6./2.*3", 9), ("2*k", 8)],
        *[(text, None) for text in ("1/0", "sqrt(-1)", "(1", "1 2", "2**3", "k(1)", "9^9^9^9")],
        *[(text, None) for text in ("exit(1)", "lost", "1:3", "", "(" * 5000)],
    ],
    ids=lambda value: str(value)[:12],
)
def test_arithmetic_follows_matlab_and_runs_nothing(text, value):
    assert value_of(text, {"k": 4, "lost": None}) == (value and pytest.approx(value))
