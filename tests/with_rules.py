"""The hydro example without its ranges, under rules whose tests are short."""

import tomllib
from dataclasses import replace
from functools import cache
from pathlib import Path

import synth
from synth.base.progress import silent
from synth.problem.rules import BUILT_IN
from synth.synthesis.methods import first_search
from synth.synthesis.program.basis import small_bases

EXAMPLE = Path(__file__).parents[1] / "problems" / "hydro.toml"
LOOPS = {"voltage_kp": 0.76, "voltage_ki": 1.52, "current_kp": 0.4, "current_ki": 3.2}
LOOPS |= {"virtual_r_pu": 0.004, "virtual_x_pu": 0.09, "current_feedforward": 0.98}


def _without_none(table):
    return {key: value for key, value in table.items() if value is not None}


def fcr_d(**changes):
    """The file's tables, with some keys of each changed. None removes a table or a key."""
    rules = tomllib.loads(BUILT_IN["nordic-fcr-d"].read_text("utf-8"))
    for key, change in changes.items():
        rules[key] = _without_none(rules[key] | change) if isinstance(change, dict) else change
    return _without_none(rules)


SHORT = fcr_d(steady_state={"after_s": 40}, sines={"periods_s": [10, 15]})


def hydro(rules="nordic-fcr-d", turbine=None, battery=None, **target):
    tables = tomllib.loads(EXAMPLE.read_text("utf-8"))
    del tables["grid"]
    tables["disturbance"]["horizon_s"] = 60
    tables["target"] = _without_none(tables["target"] | {"rules": rules} | target)
    own = {"reactive_ki": 0.11} | (turbine or {}), LOOPS | (battery or {})
    tables["unit"] = [_without_none(a | b) for a, b in zip(tables["unit"], own, strict=True)]
    return tables


@cache
def within_rules():
    """With the droop that synth chooses, and the factors of one program."""
    search = first_search(synth.load_problem(hydro(SHORT)), "clarabel", silent, None)
    search = replace(search, task=replace(search.task, hands_over=True))
    return search.attempt(small_bases(search.task, 8)[0], search.first_voltage_factors).design
