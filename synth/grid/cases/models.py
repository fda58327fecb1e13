"""PSS/E's machines and governors as the keys of a machine's tables, and every model by its role."""

from types import SimpleNamespace

from synth.grid.cases.blocks import Keys, Library, Say, lead_lag, saturation, some_lag_s
from synth.grid.cases.exciters import DEFAULT_EXCITER, EXCITERS
from synth.grid.cases.stabilisers import STABILISERS
from synth.problem.machine_sheet import NO_LIMIT_PU

ROTOR, CONVERTER = "machine", "converter"
EXCITER, GOVERNOR, STABILISER = "exciter", "governor", "stabiliser"

_DEFAULT_ROTOR: Keys = {
    **{"inertia_s": 4.0, "xl_pu": 0.15, "x2_pu": 0.22},
    **{"xd_pu": 1.8, "xd1_pu": 0.3, "td01_s": 7.0, "td02_s": 0.04},
    **{"xq_pu": 1.7, "xq1_pu": 0.55, "tq01_s": 0.6, "tq02_s": 0.07},
}
_DEFAULT_GOVERNOR: Keys = {"droop_pu": 0.05, "valve_s": 0.5, "reheat_s": 7.0, "least_pu": 0.0}
DEFAULTS = {ROTOR: _DEFAULT_ROTOR, EXCITER: DEFAULT_EXCITER, GOVERNOR: _DEFAULT_GOVERNOR}


def _salient(p: SimpleNamespace, say: Say) -> Keys:
    if p.Xl >= p.X2 or not p.Xl:
        say("has no leakage reactance between 0 and X″d, and gets 0.8 X″d")
    return saturation(say, (1.0, p.S10), (1.2, p.S12)) | {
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


def _exponential(keys: Keys) -> Keys:
    return keys | {"saturation_law": "exponential"} if "saturation" in keys else keys


def _classical(p: SimpleNamespace, say: Say) -> Keys:
    """Its reactance is in the RAW file."""
    return {"rotor": "classical", "inertia_s": p.H, "damping_pu": p.D}


def _tgov1(p: SimpleNamespace, say: Say) -> Keys:
    """A lead that is longer than its lag is no turbine's, and goes before the valve."""
    turbine = {"reheat_s": p.T3, "high_pressure_fraction": p.T2 / p.T3 if p.T3 else 0}
    return (turbine if p.T2 <= p.T3 else lead_lag(p.T2, p.T3, say)) | {
        **{"droop_pu": p.R, "valve_s": p.T1, "damping_pu": p.Dt},
        **{"least_pu": p.VMIN, "most_pu": p.VMAX},
    }


def _ieeeg1(p: SimpleNamespace, say: Say) -> Keys:
    """The valve is scaled so that the four stages add up to 1."""
    if p.JBUS or p.K2 or p.K4 or p.K6 or p.K8:
        say("drives only its own machine, and not the second shaft")
    if (total := p.K1 + p.K3 + p.K5 + p.K7) <= 0 or not p.K:
        return {}
    return lead_lag(p.T2, p.T1, say) | {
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
    return lead_lag(p.T2, first, say) | {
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
        **{"droop_pu": p.R, "temporary_droop_pu": p.r, "reset_s": p.Tr},
        **{"filter_s": some_lag_s(p.Tf, "Tf", say), "gate_s": p.Tg},
        **dict.fromkeys(("opening_pu_per_s", "closing_pu_per_s"), p.VELM or NO_LIMIT_PU),
        **{"least_pu": p.GMIN, "most_pu": p.GMAX, "water_s": p.TW, "turbine_gain": p.At},
        **{"damping_pu": p.Dt, "no_load_flow_pu": p.qNL},
    }


_GENROU = "Td1 Td2 Tq1 Tq2 H D Xd Xq Xd1 Xq1 X2 Xl S10 S12"
_GENSAL = "Td1 Td2 Tq2 H D Xd Xq Xd1 X2 Xl S10 S12"
_IEEEG1 = "JBUS _ K T1 T2 T3 Uo Uc PMAX PMIN T4 K1 K2 T5 K3 K4 T6 K5 K6 T7 K7 K8"

MODELS: dict[str, Library] = {
    ROTOR: {
        "GENROU": (_GENROU, _round),
        "GENROE": (_GENROU, lambda p, say: _exponential(_round(p, say))),
        "GENSAL": (_GENSAL, _salient),
        "GENSAE": (_GENSAL, lambda p, say: _exponential(_salient(p, say))),
        "GENCLS": ("H D", _classical),
    },
    EXCITER: EXCITERS,
    GOVERNOR: {
        "TGOV1": ("R T1 VMAX VMIN T2 T3 Dt", _tgov1),
        "IEEEG1": (_IEEEG1, _ieeeg1),
        "IEESGO": ("T1 T2 T3 T4 T5 T6 K1 K2 K3 PMAX PMIN", _ieesgo),
        "GAST": ("R T1 T2 T3 AT KT VMAX VMIN Dt", _gast),
        "HYGOV": ("R r Tr Tf Tg VELM GMAX GMIN TW At Dt qNL", _hygov),
    },
    STABILISER: STABILISERS,
}
# These keep their own values, in a model that is only like theirs.
NEAREST = {
    "SCRX": "SEXS",
    "ESST3A": "EXST1, with a bridge of fixed voltage and only the limits on VM",
    "ESST4B": "EXST1, with a bridge of fixed voltage and only the limits on VM",
    "IEEET2": "IEEET1",
    "IEESGO": "IEEEG1",
    "GAST": "IEEEG1, with the load limit on its valve",
}
