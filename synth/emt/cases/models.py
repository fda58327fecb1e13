"""PSS/E's dynamic models as the keys of a machine's tables.

A converter gets the model's values by name, and a function with which it reports a liberty.
"""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

from synth.emt.machine_sheet import NO_LIMIT_PU, order

Keys = dict[str, Any]
Say = Callable[[str], None]

SHORTEST_LAG_S = 0.01  # for a lead that has none

TYPICAL_ROTOR: Keys = {
    **{"inertia_s": 4.0, "xl_pu": 0.15, "x2_pu": 0.22},
    **{"xd_pu": 1.8, "xd1_pu": 0.3, "td01_s": 7.0, "td02_s": 0.04},
    **{"xq_pu": 1.7, "xq1_pu": 0.55, "tq01_s": 0.6, "tq02_s": 0.07},
}
TYPICAL_EXCITER: Keys = {
    **{"gain": 50.0, "lead_s": 1.0, "lag_s": 10.0, "regulator_s": 0.05},
    **{"least_pu": 0.0, "most_pu": 5.0, "bus_fed": False},
}
TYPICAL_GOVERNOR: Keys = {"droop_pu": 0.05, "valve_s": 0.5, "reheat_s": 7.0, "least_pu": 0.0}


def _saturation(*points: tuple[float, float]) -> Keys:
    is_stated = min(points)[0] > 0 and max(points)[1] > 0
    return {"saturation": points} if is_stated else {}


def _lead_lag(lead_s: float, lag_s: float, say: Say, prefix: str = "") -> Keys:
    if lead_s == lag_s:
        lead_s = lag_s = 0.0
    if lead_s and not lag_s:
        say(f"has a lead without a lag, and gets one of {SHORTEST_LAG_S:g} s")
        lag_s = SHORTEST_LAG_S
    return {f"{prefix}lead_s": lead_s, f"{prefix}lag_s": lag_s}


def _salient(p: SimpleNamespace, say: Say) -> Keys:
    if p.Xl >= p.X2 or not p.Xl:
        say("has no leakage reactance between 0 and X″d, and gets 0.8 X″d")
    return _saturation((1.0, p.S10), (1.2, p.S12)) | {
        "rotor": "salient",
        **{"inertia_s": p.H, "damping_pu": p.D, "xl_pu": p.Xl if 0 < p.Xl < p.X2 else 0.8 * p.X2},
        **{"xd_pu": p.Xd, "xq_pu": p.Xq, "xd1_pu": p.Xd1, "x2_pu": p.X2},
        **{"td01_s": p.Td1, "td02_s": p.Td2, "tq02_s": p.Tq2},
    }


def _round(p: SimpleNamespace, say: Say) -> Keys:
    if not p.Tq1 or p.Xq1 > p.Xq:
        say("has no transient winding on its q axis, and is taken as GENSAL")
        return _salient(p, say)
    return _salient(p, say) | {"rotor": "round", "xq1_pu": p.Xq1, "tq01_s": p.Tq1}


def _classical(p: SimpleNamespace, say: Say) -> Keys:
    """Its reactance is in the RAW file."""
    return {"rotor": "classical", "inertia_s": p.H, "damping_pu": p.D}


def _simple_exciter(p: SimpleNamespace, say: Say) -> Keys:
    if p.EMIN > 0:
        say("has a least field voltage above 0, which is lowered to 0")
    return _lead_lag(p.TA_TB * p.TB, p.TB, say) | {
        **{"gain": p.K, "regulator_s": p.TE, "least_pu": min(p.EMIN, 0), "most_pu": p.EMAX},
        "bus_fed": not getattr(p, "CSWITCH", 1),
    }


def _regulator(p: SimpleNamespace, say: Say) -> Keys:
    if p.VRMIN > 0:
        say("has a least field voltage above 0, which is lowered to 0")
    if not p.VRMAX:
        say("leaves its ceiling to be computed, and gets no limits")
    limits = {"least_pu": min(p.VRMIN, 0), "most_pu": p.VRMAX} if p.VRMAX else {}
    feedback = {"feedback_gain_s": p.KF, "feedback_s": p.TF} if p.KF else {}
    lead_lag = _lead_lag(getattr(p, "TC", 0), getattr(p, "TB", 0), say)
    return {"gain": p.KA, "regulator_s": p.TA, "sensor_s": p.TR} | limits | feedback | lead_lag


def _static_exciter(p: SimpleNamespace, say: Say) -> Keys:
    say("is limited by VRMAX and VRMIN alone")
    if (second := (getattr(p, "TC1", 0), getattr(p, "TB1", 0)))[0] != second[1]:
        if p.TC == p.TB:
            p.TC, p.TB = second
        else:
            say("loses its second lead-lag")
    return _regulator(p, say) | {"rectifier_drop_pu": p.KC}


def _dc_exciter(p: SimpleNamespace, say: Say, bus_fed: bool = False) -> Keys:
    rotating = {"rotating_s": p.TE, "self_excitation": p.KE, "bus_fed": bus_fed}
    return _regulator(p, say) | rotating | _saturation((p.E1, p.SE1), (p.E2, p.SE2))


def _bus_fed_dc_exciter(p: SimpleNamespace, say: Say) -> Keys:
    return _dc_exciter(p, say, bus_fed=True)


def _tgov1(p: SimpleNamespace, say: Say) -> Keys:
    """A lead that is longer than its lag is no turbine's, and goes before the valve."""
    turbine = {"reheat_s": p.T3, "high_pressure_fraction": p.T2 / p.T3 if p.T3 else 0}
    return (turbine if p.T2 <= p.T3 else _lead_lag(p.T2, p.T3, say)) | {
        **{"droop_pu": p.R, "valve_s": p.T1, "damping_pu": p.Dt},
        **{"least_pu": p.VMIN, "most_pu": p.VMAX},
    }


def _ieeeg1(p: SimpleNamespace, say: Say) -> Keys:
    """The valve is scaled so that the four stages add up to 1."""
    if p.JBUS:
        say("drives only its own machine, and not the second shaft")
    if (total := p.K1 + p.K3 + p.K5 + p.K7) <= 0 or not p.K:
        return {}
    return _lead_lag(p.T2, p.T1, say) | {
        **{"droop_pu": 1 / (p.K * total), "least_pu": p.PMIN * total, "most_pu": p.PMAX * total},
        "opening_pu_per_s": abs(p.Uo) * total or NO_LIMIT_PU,
        "closing_pu_per_s": abs(p.Uc) * total or NO_LIMIT_PU,
        **{"valve_s": p.T3, "chest_s": p.T4, "reheat_s": p.T5},
        **{"crossover_s": p.T6, "last_stage_s": p.T7, "high_pressure_fraction": p.K1 / total},
        **{"crossover_fraction": p.K5 / total, "last_stage_fraction": p.K7 / total},
    }


def _ieesgo(p: SimpleNamespace, say: Say) -> Keys:
    if not p.K1:
        return {}
    first, second = sorted((p.T1, p.T3), reverse=True)
    return _lead_lag(p.T2, first, say) | {
        **{"droop_pu": 1 / p.K1, "least_pu": p.PMIN, "most_pu": p.PMAX},
        **{"valve_s": second, "chest_s": p.T4, "reheat_s": p.T5, "crossover_s": p.T6},
        **{"high_pressure_fraction": 1 - p.K2, "crossover_fraction": p.K2 * p.K3},
    }


def _gast(p: SimpleNamespace, say: Say) -> Keys:
    return {
        **{"droop_pu": p.R, "valve_s": p.T1, "chest_s": p.T2, "damping_pu": p.Dt},
        **{"least_pu": p.VMIN, "most_pu": min(p.VMAX, p.AT or p.VMAX)},
    }


def _hygov(p: SimpleNamespace, say: Say) -> Keys:
    return {
        **{"droop_pu": p.R, "temporary_droop_pu": p.r, "reset_s": p.Tr, "filter_s": p.Tf},
        **{"gate_s": p.Tg, "opening_pu_per_s": p.VELM, "closing_pu_per_s": p.VELM},
        **{"least_pu": p.GMIN, "most_pu": p.GMAX, "water_s": p.TW, "turbine_gain": p.At},
        **{"damping_pu": p.Dt, "no_load_flow_pu": p.qNL},
    }


def _ieeest(p: SimpleNamespace, say: Say) -> Keys:
    signal = {1: "speed", 2: "speed", 3: "power", 4: "accelerating-power"}.get(p.MODE)
    if not (signal and p.T5 and p.T6 and p.LSMAX):
        return {}
    if p.MODE == 2:
        say("acts on the speed, and not on a bus's frequency")
    if p.VCU or p.VCL:
        say("is not cut off by the voltage")
    dens = sorted([(p.A1, p.A2), (p.A3, p.A4)], key=order, reverse=True)
    if order(dens[0]) == order(dens[1]) == 1:
        dens = [(p.A1 + p.A3, p.A1 * p.A3), (0.0, 0.0)]
    return {
        **{"signal": signal, "gain": p.KS * p.T5 / p.T6, "washout_s": p.T6},
        **{"filter_num": (p.A5, p.A6), "filter_den": dens[0], "second_filter_den": dens[1]},
        **_lead_lag(p.T1, p.T2, say, "first_"),
        **_lead_lag(p.T3, p.T4, say, "second_"),
        **{"limit_pu": p.LSMAX, "least_pu": p.LSMIN},
    }


_GENROU = "Td1 Td2 Tq1 Tq2 H D Xd Xq Xd1 Xq1 X2 Xl S10 S12"
_GENSAL = "Td1 Td2 Tq2 H D Xd Xq Xd1 X2 Xl S10 S12"
_SEXS = "TA_TB TB K TE EMIN EMAX"
_DC = "TR KA TA TB TC VRMAX VRMIN KE TE KF TF _ E1 SE1 E2 SE2"
_ESST1A = "_ _ TR VIMAX VIMIN TC TB TC1 TB1 KA TA VAMAX VAMIN VRMAX VRMIN KC KF TF KLR ILR"
_IEEEG1 = "JBUS _ K T1 T2 T3 Uo Uc PMAX PMIN T4 K1 K2 T5 K3 K4 T6 K5 K6 T7 K7 K8"
_IEEEST = "MODE _ A1 A2 A3 A4 A5 A6 T1 T2 T3 T4 T5 T6 KS LSMAX LSMIN VCU VCL"

# The names of a record's values, and its converter. One that gives no keys switches its part off.
MODELS: dict[str, tuple[str, Callable[[SimpleNamespace, Say], Keys]]] = {
    "GENROU": (_GENROU, _round),
    "GENROE": (_GENROU, _round),
    "GENSAL": (_GENSAL, _salient),
    "GENSAE": (_GENSAL, _salient),
    "GENCLS": ("H D", _classical),
    "SEXS": (_SEXS, _simple_exciter),
    "SCRX": (f"{_SEXS} CSWITCH _", _simple_exciter),
    "EXST1": ("TR VIMAX VIMIN TC TB KA TA VRMAX VRMIN KC KF TF", _static_exciter),
    "ESST1A": (_ESST1A, _static_exciter),
    "IEEET1": ("TR KA TA VRMAX VRMIN KE TE KF TF _ E1 SE1 E2 SE2", _dc_exciter),
    "IEEET2": ("TR KA TA VRMAX VRMIN KE TE KF TF TF2 E1 SE1 E2 SE2", _dc_exciter),
    "IEEEX1": (_DC, _dc_exciter),
    "ESDC1A": (_DC, _dc_exciter),
    "EXDC2": (_DC, _bus_fed_dc_exciter),
    "ESDC2A": (_DC, _bus_fed_dc_exciter),
    "TGOV1": ("R T1 VMAX VMIN T2 T3 Dt", _tgov1),
    "IEEEG1": (_IEEEG1, _ieeeg1),
    "IEESGO": ("T1 T2 T3 T4 T5 T6 K1 K2 K3 PMAX PMIN", _ieesgo),
    "GAST": ("R T1 T2 T3 AT KT VMAX VMIN Dt", _gast),
    "HYGOV": ("R r Tr Tf Tg VELM GMAX GMIN TW At Dt qNL", _hygov),
    "IEEEST": (_IEEEST, _ieeest),
}
# These keep their own values, in a model that is only like theirs.
NEAREST = {
    "GENROE": "GENROU",
    "GENSAE": "GENSAL",
    "SCRX": "SEXS",
    "IEEET2": "IEEET1",
    "IEESGO": "IEEEG1",
    "GAST": "IEEEG1, with the load limit on its valve",
}
