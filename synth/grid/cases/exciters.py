"""PSS/E's excitation systems as the keys of a machine's exciter."""

from functools import partial
from types import SimpleNamespace

from synth.grid.cases.blocks import Keys, Library, Say, lead_lag, saturation, some_lag_s

DEFAULT_EXCITER: Keys = {
    **{"gain": 50.0, "lead_s": 1.0, "lag_s": 10.0, "regulator_s": 0.05},
    **{"least_pu": 0.0, "most_pu": 5.0, "bus_fed": False},
}
INTEGRATOR_LAG_S = 1000.0  # so that it integrates for as long as any run lasts
_RECTIFIER_DROP = 0.577  # IEEE 421.5's, for each unit of KC, in the rectifier's first mode
_DERIVATIVE_LAG_S = 0.001


def _limits(least: float, most: float, say: Say) -> Keys:
    if least > 0:
        say("has a least field voltage above 0, which is lowered to 0")
    return {"least_pu": min(least, 0), "most_pu": most}


def _simple(p: SimpleNamespace, say: Say) -> Keys:
    keys = {"gain": p.K, "regulator_s": p.TE, "bus_fed": not getattr(p, "CSWITCH", 1)}
    return keys | lead_lag(p.TA_TB * p.TB, p.TB, say) | _limits(p.EMIN, p.EMAX, say)


def _regulator(p: SimpleNamespace, say: Say, feeds_field: bool) -> Keys:
    keys = {"gain": p.KA, "regulator_s": p.TA, "sensor_s": p.TR}
    if p.VRMAX:
        keys |= _limits(p.VRMIN, p.VRMAX, say)
    else:
        say("leaves its ceiling to be computed, and gets no limits")
    if p.KF and not p.TF and feeds_field:
        # Around the lag TA, such a derivative would make a mode that is too fast for any step.
        say("has TF = 0, so its rate feedback is a derivative, which takes in the lag TA")
        gain_s = p.KF + (p.TA / p.KA if p.KA else 0)
        keys |= {"regulator_s": 0.0, "feedback_gain_s": gain_s, "feedback_s": _DERIVATIVE_LAG_S}
    elif p.KF:
        keys |= {"feedback_gain_s": p.KF, "feedback_s": some_lag_s(p.TF, "TF", say)}
    return keys | lead_lag(getattr(p, "TC", 0), getattr(p, "TB", 0), say)


def _static(p: SimpleNamespace, say: Say) -> Keys:
    say("is limited by VRMAX and VRMIN alone")
    if getattr(p, "VOS", 1) == 2:
        say("takes its stabiliser's signal before the regulator, although VOS = 2")
    if (second := (getattr(p, "TC1", 0), getattr(p, "TB1", 0)))[0] != second[1]:
        if p.TC == p.TB:
            p.TC, p.TB = second
        else:
            say("loses its second lead-lag")
    return _regulator(p, say, feeds_field=True) | {"rectifier_drop_pu": p.KC}


def _dc(p: SimpleNamespace, say: Say, bus_fed: bool = False) -> Keys:
    curve = saturation(say, (p.E1, p.SE1), (p.E2, p.SE2))
    if not p.TE and p.KE > 0 and not curve:
        say("has TE = 0, so its field voltage is the regulator's over KE")
        p.KA, p.VRMIN, p.VRMAX = p.KA / p.KE, p.VRMIN / p.KE, p.VRMAX / p.KE
        return _regulator(p, say, feeds_field=True) | {"bus_fed": bus_fed}
    if p.KF and not p.TE:  # or the loop would have only that short lag
        p.TA = some_lag_s(p.TA, "TA", say)
    rotating = {"rotating_s": some_lag_s(p.TE, "TE", say), "self_excitation": p.KE}
    return _regulator(p, say, feeds_field=False) | rotating | curve | {"bus_fed": bus_fed}


def _bridge(p: SimpleNamespace, say: Say) -> tuple[float, Keys]:
    """The bridge's voltage VB at 1 pu and no current, and the field's limits that it gives."""
    volts = min(p.KP, p.VBMAX or p.KP)
    limits = _limits(p.VMMIN * volts, p.VMMAX * volts, say)
    return volts, limits | {"rectifier_drop_pu": _RECTIFIER_DROP * p.KC * p.VMMAX}


def _esst3a(p: SimpleNamespace, say: Say) -> Keys | None:
    """The inner loop, closed by KG, is a gain and a lag."""
    if p.KP <= 0 or p.KM <= 0 or p.KG < 0:
        return None
    volts, limits = _bridge(p, say)
    loop = 1 + p.KM * volts * p.KG
    keys = {"gain": p.KA * p.KM * volts / loop, "regulator_s": p.TA + p.TM / loop}
    return keys | {"sensor_s": p.TR} | lead_lag(p.TC, p.TB, say) | limits


def _esst4b(p: SimpleNamespace, say: Say) -> Keys | None:
    """The outer PI is a lead over a long lag. The inner loop is its gain in the steady state."""
    if p.KP <= 0 or p.KG < 0 or (p.KIM and not p.KG) or not (p.KPM or p.KIM) or not p.KPR:
        return None
    volts, limits = _bridge(p, say)
    inner = 1 / p.KG if p.KIM else p.KPM * volts / (1 + p.KPM * volts * p.KG)
    keys = {"gain": p.KPR * inner, "regulator_s": p.TA, "sensor_s": p.TR} | limits
    if p.KIR:
        keys |= {"gain": p.KIR * INTEGRATOR_LAG_S * inner}
        keys |= lead_lag(p.KPR / p.KIR, INTEGRATOR_LAG_S, say)
    return keys


_SEXS = "TA_TB TB K TE EMIN EMAX"
_DC = "TR KA TA TB TC VRMAX VRMIN KE TE KF TF _ E1 SE1 E2 SE2"
_ESST1A = "_ VOS TR VIMAX VIMIN TC TB TC1 TB1 KA TA VAMAX VAMIN VRMAX VRMIN KC KF TF KLR ILR"
_ESST3A = (
    "TR VIMAX VIMIN KM TC TB KA TA VRMAX VRMIN KG KP KI VBMAX KC XL VGMAX THETAP TM VMMAX VMMIN"
)
_ESST4B = "TR KPR KIR VRMAX VRMIN TA KPM KIM VMMAX VMMIN KG KP KI VBMAX KC XL THETAP"

EXCITERS: Library = {
    "SEXS": (_SEXS, _simple),
    "SCRX": (f"{_SEXS} CSWITCH _", _simple),
    "EXST1": ("TR VIMAX VIMIN TC TB KA TA VRMAX VRMIN KC KF TF", _static),
    "ESST1A": (_ESST1A, _static),
    "ESST3A": (_ESST3A, _esst3a),
    "ESST4B": (_ESST4B, _esst4b),
    "IEEET1": ("TR KA TA VRMAX VRMIN KE TE KF TF _ E1 SE1 E2 SE2", _dc),
    "IEEET2": ("TR KA TA VRMAX VRMIN KE TE KF TF TF2 E1 SE1 E2 SE2", _dc),
    "IEEEX1": (_DC, _dc),
    "ESDC1A": (_DC, _dc),
    "EXDC2": (_DC, partial(_dc, bus_fed=True)),
    "ESDC2A": (_DC, partial(_dc, bus_fed=True)),
}
