import tomllib

from hypothesis import given
from hypothesis import strategies as st

from synth.files.reading import read_document, validate
from synth.files.syntax import parse_toml
from synth.problem.load import load_problem
from synth.problem.model import Problem
from synth.problem.writing import problem_toml

NAMES = st.text(st.characters(categories="LMNPS") | st.sampled_from("\"'\\#[.]"), min_size=1)


def test_the_examples_come_back_equal_and_without_defaults(problems, tmp_path):
    for path in problems.glob("mixed-*.toml"):
        problem = load_problem(path)
        (tmp_path / path.name).write_text(problem_toml(problem), encoding="utf-8")
        assert load_problem(tmp_path / path.name) == problem
    written = tomllib.loads((tmp_path / "mixed-fleet.toml").read_text(encoding="utf-8"))
    assert written["unit"][0] == read_document(problems / "mixed-fleet.toml")["unit"][0]
    assert "design" not in written


@given(name=NAMES.filter(lambda name: name != "pcc"), rating=st.floats(1e-3, 1e5))
def test_every_kind_of_table_comes_back_with_any_name(name, rating):
    lag = {"num": [1], "den": [1e16, 1e17 / 3]}
    unit = {"name": name, "rating_mva": rating, "headroom_mw": 1, "source_lag_s": 0}
    scenario = {"name": name, "duration_s": 2, "limits": {"must_resynchronise": False}}
    problem = Problem(
        format=1,
        name=name,
        target={"T": [[lag, 0], [0, lag]], "Tv": {"num": [1], "num_imag": [-1]}},
        disturbance={"active_mw": 0, "reactive_mvar": 1},
        design={"method": "given"},
        units=[unit | {"participation": 1}],
        branches=[{"from": name, "to": "pcc", "x_pu": 0.1}],
        scenarios=[scenario | {"event": [{"kind": "unit-trip", "time_s": 1, "unit": name}]}],
    )
    assert validate(parse_toml(problem_toml(problem), "text"), Problem, "text") == problem
