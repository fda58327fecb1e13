"""Every sort of rotor, exciter, stabiliser and turbine, as changes to a machine of a problem."""

from synth.files.reading import validate
from synth.problem.model import Problem

SATURATION = [[1.0, 0.1], [1.2, 0.4]]
ROUND = {"rotor": "round", "xd_pu": 1.8, "xq_pu": 1.7, "xq1_pu": 0.55, "tq01_s": 0.4}
STATIC = {"gain": 100.0, "regulator_s": 0.02, "sensor_s": 0.01}
DC = {"gain": 40.0, "regulator_s": 0.05, "rotating_s": 0.4, "feedback_gain_s": 0.08}
DC |= {"feedback_s": 0.8, "saturation": [[1.5, 0.05], [3.0, 0.3]], "most_pu": 8.0}
PSS = {"gain": 5.0, "washout_s": 3.0, "limit_pu": 0.1, "first_lead_s": 0.1, "first_lag_s": 0.03}
PSS |= {"second_lead_s": 0.05, "second_lag_s": 0.04}
FILTERED = {"sensor_s": 0.015, "filter_num": [0.004, 1e-4], "filter_den": [0.02, 2e-4]}
BY_POWER = PSS | {"gain": -0.3, "first_lead_s": 0.0, "second_filter_den": [0.01, 0.0]}
ENGINE = {"turbine": "engine", "water_time_s": None, "source_lag_s": 0.5}
SORTS = {
    "typical": {},
    "salient, saturated, dc": {"saturation": SATURATION, "exciter": DC, "damping_pu": 1.0},
    "salient, exponential, by speed": {
        "saturation": SATURATION,
        "saturation_law": "exponential",
        "exciter": STATIC,
        "stabiliser": PSS | FILTERED,
    },
    "round, saturated, by power": ROUND
    | ENGINE
    | {"saturation": SATURATION, "exciter": STATIC | {"feedback_gain_s": 0.01}}
    | {"stabiliser": BY_POWER | {"signal": "power"}},
    "round, self-excited, by acceleration": ROUND
    | {"exciter": DC | {"self_excitation": 0.0, "lead_s": 0.5, "lag_s": 1.0}}
    | {"stabiliser": BY_POWER | {"signal": "accelerating-power", "gain": 0.4}},
    "switched off": {"exciter": STATIC, "stabiliser": PSS | {"least_voltage_pu": 1.1}},
}


def with_machine(problem, keys, **tables):
    """Its first machine takes these keys. None removes one, in the other tables too."""
    document = problem.to_document()
    k = [unit.kind for unit in problem.units].index("synchronous")
    document["unit"][k] = _changed(document["unit"][k], keys)
    changed = {name: _changed(document.get(name) or {}, tables[name]) for name in tables}
    return validate(document | changed, Problem, "a test")


def _changed(table, keys):
    return {key: value for key, value in (table | keys).items() if value is not None}
