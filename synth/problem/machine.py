"""The keys of a `[[unit]]` that is a synchronous machine, and their typical values."""

import re
from itertools import product
from math import inf
from typing import Annotated, Any, Literal

from synth.files.schema import FORMAT_3, Hint, NonNegative, Number, Table, within
from synth.problem.machine_sheet import KEYS_OF_ROTOR, Exciter, Saturation, Sheet, Stabiliser
from synth.units.inner_loops import OWN_BASE

HYDRO, ENGINE, NO_TURBINE = "hydro", "engine", "none"
LEAST_REGULATOR_S = 0.002  # without any lag, the field would act on the voltage that it measures
USUAL_GOVERNOR_RATE_HZ = 1000.0

# Near the middle of the usual ranges for each sort of machine.
_WINDINGS = "xd_pu", "xq_pu", "xd1_pu", "xq1_pu", "x2_pu", "td01_s", "tq01_s", "td02_s", "tq02_s"
_TYPICAL_WINDINGS = {
    HYDRO: (1.1, 0.7, 0.3, 0.5, 0.22, 5.0, 0.8, 0.04, 0.08),
    ENGINE: (1.8, 0.9, 0.28, 0.5, 0.18, 3.5, 0.6, 0.04, 0.1),
    NO_TURBINE: (1.8, 1.2, 0.28, 0.5, 0.18, 7.0, 0.8, 0.04, 0.1),
}
_TYPICAL_DRIVES: dict[str, dict[str, float]] = {
    HYDRO: {"inertia_constant_s": 3.0, "servo_time_s": 0.3, "water_time_s": 1.5},
    ENGINE: {"inertia_constant_s": 1.2, "servo_time_s": 0.2},
    NO_TURBINE: {"inertia_constant_s": 2.0},
}
_TYPICAL = {
    "rotor": "salient",
    "ra_pu": 0.003,
    "current_limit_pu": 1.05,  # the rated power at 95 % of the voltage
    "control_rate_hz": USUAL_GOVERNOR_RATE_HZ,
}
_IN_STEP = (
    ("xd_pu", "xq_pu"),
    ("x2_pu", "xd1_pu", "xl_pu", "xq1_pu"),
)  # with the first that is stated
_LEAKAGE = 0.7  # of x″
_REGULATOR = {"gain": 200.0, "regulator_s": 0.02, "least_pu": -4.0, "most_pu": 6.0}
_TYPICAL_EXCITER = _REGULATOR | {"sensor_s": 0.02, "lead_s": 1.0, "lag_s": 5.0}

# Datasheets have these too, and the key that is spelt most like each means something else.
_ON_A_DATASHEET = {
    r"x[dq]2_pu": "state x2_pu, the mean of x″d and x″q",
    r"t[dq][12]_s": "state the open-circuit time constants: td01_s = T′d·xd/x′d, td02_s = "
    "T″d·x′d/x″d, tq01_s = T′q·xq/x′q, and tq02_s = T″q·x′q/x″q, with xq for x′q if it is salient",
    r".*(gd2|wk2|wr2|moment_of|starting_time|rpm).*": "state inertia_constant_s = 5.48e-9·J·rpm²/"
    "rating_mva, with J = GD²/4 in kg·m². That is half of the mechanical starting time",
    r".*(opening|closing|stroke).*": "state ramp_limit_mw_per_s, the turbine's rated power over "
    "the longer of its times to open and to close",
    r".*(power_factor|cos_?phi).*": "the top of power_range_mw over rating_mva is taken for it",
}

_Reactance = Annotated[Annotated[Number, within(0.01, 10), OWN_BASE] | None, FORMAT_3]
_IN_SECONDS = Hint("It is in s, not in ms")
_Winding = Annotated[Annotated[Number, within(0.005, 30), _IN_SECONDS] | None, FORMAT_3]
_Lag = Annotated[Annotated[Number, within(0.01, 20), _IN_SECONDS] | None, FORMAT_3]
_Inertia = Annotated[Number, within(0.05, 50), Hint("It is H, in s on the machine's rating")]


class MachineKeys(Table):
    """Of one machine, on its rating."""

    turbine: Annotated[Literal["hydro", "engine", "none"] | None, FORMAT_3] = None
    inertia_constant_s: Annotated[_Inertia | None, FORMAT_3] = None
    servo_time_s: _Lag = None
    water_time_s: _Lag = None
    turbine_rating_mw: Annotated[Annotated[Number, within(1e-3, 1e5)] | None, FORMAT_3] = None

    rotor: Annotated[Literal["round", "salient"] | None, FORMAT_3] = None
    damping_pu: Annotated[NonNegative | None, FORMAT_3] = None
    ra_pu: Annotated[Annotated[Number, within(1e-5, 0.2), OWN_BASE] | None, FORMAT_3] = None
    xl_pu: _Reactance = None
    xd_pu: _Reactance = None
    xq_pu: _Reactance = None
    xd1_pu: _Reactance = None
    xq1_pu: _Reactance = None
    x2_pu: _Reactance = None
    td01_s: _Winding = None
    tq01_s: _Winding = None
    td02_s: _Winding = None
    tq02_s: _Winding = None
    saturation: Annotated[Saturation | None, FORMAT_3] = None
    saturation_law: Annotated[Literal["quadratic", "exponential"] | None, FORMAT_3] = None
    exciter: Annotated[Exciter | None, FORMAT_3] = None
    stabiliser: Annotated[Stabiliser | None, FORMAT_3] = None

    def require_usual_windings(self) -> None:
        for slow, fast in ("td01_s", "td02_s"), ("tq01_s", "tq02_s"):
            if (getattr(self, slow) or inf) <= getattr(self, fast):
                raise ValueError(f"{slow} is transient, and must be above {fast}; correct one")
        if any(level <= 1 <= more for level, more in self.saturation or ()):
            raise ValueError(
                "saturation is the field current beyond the air-gap line's, as a part of that, "
                "such as [[1.0, 0.12], [1.2, 0.45]]; it is no field current itself"
            )

    @property
    def sheet(self) -> Sheet:
        """Of a machine whose typical values are filled in."""
        keys = self.stated(*(key for key in Sheet.model_fields if key in MachineKeys.model_fields))
        stated = {key: getattr(self, key) for key in keys}
        if self.exciter and self.exciter.regulator_s < LEAST_REGULATOR_S:
            stated["exciter"] = self.exciter.model_copy(update={"regulator_s": LEAST_REGULATOR_S})
        return Sheet(inertia_s=self.inertia_constant_s or 0.0, **stated)

    @property
    def typical_keys(self) -> list[str]:
        """Those of its hardware that have the value which it gets if they are left out."""
        own = self.model_dump(exclude_none=True)
        exciter = Exciter.model_validate(_TYPICAL_EXCITER)
        typical = typical_values(own) | {"exciter": exciter} if self.turbine else {}
        first = typical_values({"turbine": self.turbine, "rotor": self.rotor})
        typical |= {key: first[key] for key, *_ in _IN_STEP if key in first}
        keys = (key for key in MachineKeys.model_fields if key in typical and key != "rotor")
        return [key for key in keys if getattr(self, key) == typical[key]]


def with_typical_values(table: dict[str, Any]) -> dict[str, Any]:
    """Of a machine as a file states it. They are stored with a design, as if they were stated."""
    stated = {key: value for key, value in table.items() if value is not None}
    for key in (key for key in ("governor", "hydro") if key in stated):
        raise ValueError(
            f"{key} would be ignored, since synth designs the governor; remove it, and state "
            "turbine, servo_time_s and any water_time_s"
        )
    for key, (pattern, advice) in product(stated, _ON_A_DATASHEET.items()):
        if re.fullmatch(pattern, str(key).lower()):
            raise ValueError(f"{key} is not a key, so remove it; {advice}")
    if "inertia_s" in stated:  # as a grid file calls it
        if "inertia_constant_s" in stated:
            raise ValueError("inertia_s and inertia_constant_s both state H; remove one")
        stated["inertia_constant_s"] = stated.pop("inertia_s")
    may_be_salient = stated.get("rotor") != "round" and "tq01_s" not in stated
    if may_be_salient and "xq1_pu" in stated and stated["xq1_pu"] == stated.get("xq_pu"):
        del stated["xq1_pu"]  # as the datasheet of a salient rotor prints it
    typical = typical_values(stated)
    if isinstance(exciter := stated.get("exciter"), dict):
        stated["exciter"] = _REGULATOR | exciter
    return {key: None for key in table if table[key] is None} | typical | stated


def typical_values(stated: dict[str, Any]) -> dict[str, Any]:
    """For a machine with this turbine and rotor. Its reactances keep in step with those stated."""
    turbine = stated.get("turbine")
    if not isinstance(turbine, str) or turbine not in _TYPICAL_DRIVES:
        return {}
    own = dict(zip(_WINDINGS, _TYPICAL_WINDINGS[turbine], strict=True))
    own["xl_pu"] = _LEAKAGE * own["x2_pu"]
    for keys in _IN_STEP:
        known = (
            key for key in keys if isinstance(stated.get(key), int | float) and stated[key] > 0
        )
        scale = next((stated[key] / own[key] for key in known), 1.0)
        own |= {key: float(f"{scale * own[key]:.3g}") for key in keys}
    own["xq1_pu"] = min(own["xq1_pu"], own["xq_pu"])
    is_round = stated.get("rotor", "round" if "xq1_pu" in stated else None) == "round"
    rotor = "round" if is_round else _TYPICAL["rotor"]
    windings = {key: own[key] for key in ("xd1_pu", *KEYS_OF_ROTOR[str(rotor)])}
    typical = _TYPICAL | _TYPICAL_DRIVES[turbine] | windings
    return typical | {"rotor": rotor, "exciter": _TYPICAL_EXCITER}
