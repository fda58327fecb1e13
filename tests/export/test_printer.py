"""The printed C does what the Python does, or the printer refuses it."""

import ctypes
import importlib.util
import textwrap

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from studies.library_host import Instance, phases
from synth.control import controller
from synth.control.records import State
from synth.design.settings import controller_settings
from synth.export import Status, export_design
from synth.export.c_code import controller_sources
from synth.export.job import Job
from synth.export.printer.expressions import Untranslatable
from synth.export.printer.functions import Program

HEAD = """
from collections.abc import Sequence
from synth.control.records import LinkEnergy
from synth.control.primitives import add
from synth.control.records import State
THIRD, BELOW = 1 / 3, -2.0
def drawn(state: State) -> float:
    add(state.drawn_s, 1.0)
    return state.drawn_s.value
"""
TYPES = """
typedef double synth_real;
typedef struct { double re, im; } synth_phasor;
static synth_phasor phasor(double re, double im) { return (synth_phasor){re, im}; }
"""
PITFALLS = """
def f(a: float, b: float, c: float) -> float:
    z = (a - 2j) * complex(b, c).conjugate() - -complex(c, 1) + a
    x = a - (b - c) - (a + b) * -(c - a) / (2 + b * b) / (3 / (1 + c * c)) - -BELOW + 1 / 2
    x *= a + THIRD
    x -= 7 / (2 if a < b else 4)
    if not (a > 0 or b > 0) and c != 0 or a == b:
        x += min(a, b, c) if c > 0 else abs(b)
    elif (a if b > c else c) >= 0.5:
        z *= z
    else:
        z -= max(a, 1)
    return x + z.real - (z if c < a else 1 + 0j).imag
"""


def function_of(source, folder):
    (path := folder / "law.py").write_text(HEAD + source, encoding="utf-8")
    spec = importlib.util.spec_from_file_location("law", path)
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return module


@pytest.fixture
def printed(tmp_path, monkeypatch):
    def print_it(source):
        module = function_of(source, tmp_path)
        monkeypatch.setitem(importlib.sys.modules, "law", module)
        program = Program([module.f], [], "double")
        return module.f, program.text(program.definitions)

    return print_it


@pytest.mark.needs("gcc")
def test_precedence_division_and_mixed_types_give_the_same_bits(printed, gcc, tmp_path):
    f, text = printed(PITFALLS)
    (tmp_path / "f.c").write_text(TYPES + text)
    built = gcc(tmp_path, "-ffp-contract=off", "-shared", "-fPIC", "f.c", "-o", "f.so")
    assert built.stderr == ""
    in_c = ctypes.CDLL(str(tmp_path / "f.so")).synth_f
    in_c.restype, in_c.argtypes = ctypes.c_double, [ctypes.c_double] * 3

    @given(st.tuples(*[st.floats(-3, 3)] * 3))
    def agree(values):
        assert in_c(*values) == f(*values)

    agree()


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        ("for k in range(3): a += 1", "not known"),
        ("a, b = 1.0, 2.0", "not known"),
        ("a = a ** 2", "not known"),
        ("a = a % 2", "not known"),
        ("a = round(a)", "not known"),
        ("a = max(a, 1.0, key=abs)", "not known"),
        ("a = 1.0 if 0 < a < 1 else 0.0", "not known"),
        ("a = state.unheard_of", "not known"),
        ("a = a or 1.0", "must be bool"),
        ("a = 1.0 if a else 0.0", "must be bool"),
        ("a = z", "must be float"),
        ("a = abs(z)", "must be float"),
        ("z = 1 / z", "use quotient"),
        ("if a > 0: b = a\nelse: b = -a\na = b", "`b` is not known"),
        ("a = drawn(state) - state.drawn_s.value", "a line of its own"),
        ("a += drawn(state)", "a line of its own"),
        ("link = state.up", "Python shares"),
        ("state.up = state.down", "Python shares"),
        ("a = drawn()", "all 1 arguments"),
        ("for link in links: a += link.deficit", "not known"),
        ("for k in range(1, len(links)): a += 1", "not known"),
        ("for k in range(len(links)): a += links[k - 1].deficit", "not known"),
        ("a = links[0].deficit", "not known"),
        ("for k in range(len(links)): a += 1\nelse: a = 0", "not known"),
        ("for k in range(len(links)): b = 1.0\na = b", "`b` is not known"),
        ("for k in range(len(links)): a += 1\na = k", "`k` is not known"),
        ("for a in range(len(links)): z += 1", "a counter of its own"),
        ("for k in range(len(links)): k += 1", "counts a loop"),
        ("for k in range(len(links)): link = links[k]", "Python shares"),
        ("others = links", "Python shares"),
    ],
)
def test_what_c_would_read_otherwise_is_refused_with_its_place(printed, line, reason):
    head = "def f(state: State, a: float, z: complex, links: Sequence[LinkEnergy]) -> float:\n"
    with pytest.raises(Untranslatable, match=rf"law\.py, line (11|12|13): .*{reason}"):
        printed(head + textwrap.indent(line + "\nreturn a\n", "    "))


def test_two_things_of_one_name_and_a_missing_type_are_refused(printed):
    own = "def _larger(a: float) -> float:\n    return a\n"
    with pytest.raises(Untranslatable, match="larger is the name of two things"):
        printed(own + "def f(a: float) -> float:\n    return max(_larger(a), 0)\n")
    with pytest.raises(Untranslatable, match="hides the function larger"):
        printed("def f(a: float) -> float:\n    larger = max(a, 0)\n    return larger\n")
    with pytest.raises(Untranslatable, match="needs a type"):
        printed("def f(a) -> float:\n    return a\n")


def test_the_c_keeps_names_docstrings_and_comments(designed):
    files = controller_sources(Job(designed("battery"), Status(), 50e-6, "single"))
    code = files["synth_controller.c"]
    assert f"/* {controller.start.__doc__} */\nstatic void start(" in code
    assert "/* However long ago the start was" in code
    assert "#define LINK_BUDGET 0.44f /* which takes the link" in code
    assert max(map(len, code.splitlines())) < 110


@pytest.mark.needs("gcc")
def test_the_library_is_the_plain_python_on_any_inputs(designed, tmp_path, monkeypatch):
    monkeypatch.setattr("synth.export.dll.windows_compiler", lambda: None)
    design, random = designed("hybrid"), np.random.default_rng(0)
    paths = [f for f in export_design(design, Status(), "dll", tmp_path) if f.suffix == ".so"]
    for unit, own, path in zip(design.plant.units, design.units, paths, strict=True):
        host, state, limited = Instance(path), State(), 0
        settings = controller_settings(design.task, unit, own, unit.sample_s)
        walk = np.cumsum(random.normal(size=(300, 4, 2)) @ [0.04, 0.04j], axis=0)
        walk[:, [0, 3]] += 1
        for k, (*vectors, others) in enumerate(walk):
            vectors = np.array(vectors) * settings.sample_turn**k
            rest = {"vdc": abs(others), "v_pcc": others.real, "q_offset": others.imag}
            measured = controller.Measurements(*phases(vectors[:, None]).ravel().tolist(), **rest)
            step = controller.controller_step if k else controller.controller_init
            host.run("Outputs" if k else "Initialize", *vectors, **rest)
            assert host.inputs == pytest.approx([vars(measured)[n] for n in host.input_names])
            # At the current limit's edge, the room that is left is the root of a rounding error.
            bridge = step(state, settings, measured)
            assert host.outputs[:3] == pytest.approx([*bridge], abs=1e-7)
            limited += state.limited
        assert 0 < limited < len(walk)
