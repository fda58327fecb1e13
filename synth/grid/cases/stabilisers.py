"""PSS/E's stabilisers as the keys of a machine's stabiliser, and which of them are switched off."""

from collections.abc import Sequence
from types import SimpleNamespace

from synth.grid.cases.blocks import Keys, Library, Say, lead_lag, some_lag_s
from synth.problem.machine_sheet import NO_LIMIT_PU, order

_SIGNALS = {1: "speed", 2: "speed", 3: "power", 4: "accelerating-power"}  # 5 and 6 are voltages


def _ieeest(p: SimpleNamespace, say: Say) -> Keys | None:
    if p.MODE not in range(1, 7) or not p.KS or p.LSMAX == p.LSMIN or 0 < p.VCU <= p.VCL:
        return {}
    if p.MODE not in _SIGNALS:
        return None
    if p.MODE == 2:
        say("acts on the speed, and not on a bus's frequency")
    if p.T5:
        washout_s = some_lag_s(p.T6, "T6", say)
        output = {"gain": p.KS * p.T5 / washout_s, "washout_s": washout_s}
    else:
        say("has T5 = 0, so its washout is the lag T6, on the signal's change")
        output = {"gain": p.KS, "washout_s": 0.0, "sensor_s": p.T6}
    dens = sorted([(p.A1, p.A2), (p.A3, p.A4)], key=order, reverse=True)
    if order(dens[0]) == order(dens[1]) == 1:
        dens = [(p.A1 + p.A3, p.A1 * p.A3), (0.0, 0.0)]
    return output | {
        **{"signal": _SIGNALS[p.MODE], "filter_num": (p.A5, p.A6)},
        **{"filter_den": dens[0], "second_filter_den": dens[1]},
        **lead_lag(p.T1, p.T2, say, "first_"),
        **lead_lag(p.T3, p.T4, say, "second_"),
        **{"limit_pu": p.LSMAX, "least_pu": p.LSMIN},
        **{"least_voltage_pu": max(p.VCL, 0), "most_voltage_pu": p.VCU or NO_LIMIT_PU},
    }


_IEEEST = "MODE _ A1 A2 A3 A4 A5 A6 T1 T2 T3 T4 T5 T6 KS LSMAX LSMIN VCU VCL"
STABILISERS: Library = {"IEEEST": (_IEEEST, _ieeest)}

_PSS2 = "IC1 _ IC2 _ M N TW1 TW2 T6 TW3 TW4 T7 KS2 KS3 T8 T9 KS1 T1 T2 T3 T4"
_PSS2_OFF = ("KS1", "MAX MIN", "IC1 IC2")
_DUAL_INPUT = (
    "IC1 _ IC2 _ K1 K2 T1 T2 T3 T4 T5 T6 T7 T8 T9 T10 MAX MIN VCU VCL",
    ("K1 K2", "IC1 IC2", "K1 IC2", "IC1 K2", "MAX MIN"),
)
# Models that are not simulated: their values' names, and the groups of them that, if all 0, leave
# no output.
_SWITCHES: dict[str, tuple[str, tuple[str, ...]]] = {
    "PSS2A": (f"{_PSS2} MAX MIN", _PSS2_OFF),
    "PSS2B": (f"{_PSS2} T10 T11 _ _ _ _ MAX MIN", _PSS2_OFF),
    "PSS3B": ("IC1 _ IC2 _ K1 T1 TW1 K2 T2 TW2 TW3 _ _ _ _ _ _ _ _ MAX MIN", _DUAL_INPUT[1]),
    "IEE2ST": _DUAL_INPUT,
    "ST2CUT": _DUAL_INPUT,
    "STAB1": ("K_T T T1_T3 T3 T2_T4 T4 HLIM", ("K_T", "T", "HLIM")),
    "STAB2A": ("K2 T2 K3 T3 K4 K5 T5 HLIM", ("K2", "K3 K4", "K5", "HLIM")),
    "STAB3": ("TT TX1 TX2 KX VLIM", ("KX", "VLIM")),
}


def is_switched_off(model: str, fields: Sequence[str]) -> bool:
    """Of a stabiliser that is not simulated. Nothing may replace one that gives nothing."""
    try:
        values = [float(field) for field in fields]
    except ValueError:
        return False
    names, groups = _SWITCHES.get(model, ("", ()))
    if len(names.split()) > len(values) or not groups:
        return bool(values) and not any(values)
    stated = dict(zip(names.split(), values, strict=False))
    return any(not any(stated[name] for name in group.split()) for group in groups)
