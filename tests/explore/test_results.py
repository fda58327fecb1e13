import synth
from synth.explore.results import publish


def test_a_new_problem_removes_all_that_judged_the_old_one(problems, tmp_path):
    for name in "design.json", "result.json", "stress.html", "suite.csv", "scan.png", "notes.txt":
        (tmp_path / name).write_text("old")
    publish(tmp_path, "size", synth.load_problem(problems / "mixed-fleet.toml"), {})
    assert {path.name for path in tmp_path.iterdir()} == {"problem.toml", "notes.txt"}
