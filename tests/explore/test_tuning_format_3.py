"""Tuning with a dead band and limits on the droop."""

import tomllib

import pytest
from pytest import approx

import synth
from synth.base.errors import InputError
from synth.explore.tuning.events import LOAD_STEP
from synth.explore.tuning.model import load_tuning
from synth.explore.tuning.study import first_search
from synth.files.reading import read_document
from synth.problem.writing import problem_toml

TARGET = {"inertia_constant_s": 5, "frequency_droop_percent": 4, "voltage_droop_percent": 4}
EITHER_WAY = {"frequency_change_hz": -0.5, "time_s": [6], "least_mw": [1], "both_directions": True}


@pytest.fixture
def merchant(problems, designed):
    """With the stored design's inner loops. A droop of 4 % is 50 MW/Hz."""

    def tables(target, **more):
        stated = read_document(problems / "merchant.toml")
        for unit, stored in zip(stated["unit"], designed("merchant").plant.units, strict=True):
            unit |= stored.settings
        del stated["disturbance"]
        return stated | {"target": target | {"reactive_base_kvar": 33_000}} | more

    return tables


def test_the_model_settles_where_the_dead_band_and_the_limits_say(merchant):
    step = {"grid": "island", "active_mw": 4, "horizon_s": 8}
    tables = merchant(
        {"frequency_deadband_hz": 0.2, "response_limit_mw": [10, 30]},
        disturbance=step,
        requirements={"largest_steady_deviation_hz": 1},
        envelope=[EITHER_WAY],
    )
    tables["grid"]["export_limit_mw"] = 12
    predicted = first_search(load_tuning(tables)[0], "clarabel").plant.predict(TARGET)
    falling, rising = predicted.responses['"envelope 1"']
    assert [r.power_mva.real[-1] for r in (falling, rising)] == approx([12, 10], rel=0.03)
    for response in predicted.responses[LOAD_STEP]:
        settled_hz = abs(response.frequency_hz[-1]) + response.still_to_come_hz
        assert settled_hz == approx(0.2 + 4 / 50, rel=0.03)


def test_the_droop_makes_up_for_the_dead_band_and_the_file_keeps_its_keys(merchant):
    target = {"inertia_constant_s": 5, "voltage_droop_percent": 4, "frequency_deadband_hz": 0.2}
    target["response_limit_mw"] = [40, 35]
    tables = merchant(target, envelope=[EITHER_WAY | {"least_mw": [30]}])
    tables["design"]["islanding"] = False
    file, read = load_tuning(tables)
    found = first_search(file, "clarabel").cheapest()
    assert found.meets()
    assert found.target["frequency_droop_percent"] == approx(100 * (0.3 / 50) / 0.3, rel=0.03)

    problem = file.problem(found.target, found.step_mva)
    written = tomllib.loads(problem_toml(problem, read.tables))
    assert synth.load_problem(written) == problem
    assert written["target"].items() >= tables["target"].items()
    assert (written["unit"], written["grid"]) == (tables["unit"], tables["grid"])
    assert (written["format"], written["design"]["islanding"]) == (3, False)


def test_an_island_needs_a_plant_that_may_run_alone(merchant):
    step, limits = {"grid": "island", "active_mw": 4}, {"largest_rocof_hz_per_s": 1}
    tables = merchant({}, disturbance=step, requirements=limits, design={"islanding": False})
    with pytest.raises(InputError, match="islanding = false"):
        load_tuning(tables)
