"""What the verifier knows of each kind of unit. It is written by hand, and trusts no declaration.

Nothing that depends on a unit's kind is proved of a kind that is missing here.
"""

from collections.abc import Callable
from typing import NamedTuple

from synth.base.wording import listed
from synth.certificate.check.model import Assumed, Assumption, ClaimName
from synth.design.model import Design
from synth.linear.rational import inverse
from synth.linear.system import Array


class Grading(NamedTuple):
    """The claim about the passivity of a kind's controller."""

    claim: ClaimName
    subject: str
    quality: str
    grades: tuple[str, ...]  # that have this quality
    unturned: Callable[[Array, Array], Array]  # the subject, from the delivered T and e^(jφ)


class Model(NamedTuple):
    grading: Grading | None
    has_port: bool = False  # whether the star and radial theorems cover it
    own_controller: str = ""  # a sentence, unless its T is T_des/m_k
    assumptions: tuple[Assumed, ...] = ()  # of the stability claim


_WITH_ITS_PLL = "It holds the PLL and the power control of each grid-following unit."
_GOVERNOR = (
    " A machine's T is its governor, m_k·T_des⁻¹/W, where W is its servo and turbine. Its factors "
    "and its controllers are stable. They are not asked to be positive real: a turbine answers "
    "late, and water first the wrong way, so no governor makes it passive. The claims of stability "
    "hold the machine's whole model instead."
)
WITH_ITS_WINDINGS = (
    Assumption.MACHINE_MODEL,
    "It holds each machine's stator, field, dampers and saturation, its exciter with the var "
    "controller and any stabiliser, and its servo and turbine at that dispatch. The shaft and the "
    "water column are rigid, and no limit of the field, the stabiliser or the gate acts.",
)
MODELS = {
    "grid-forming": Model(
        Grading(
            ClaimName.STRICTLY_POSITIVE_REAL,
            "e^(−jφ)·T_k",
            "strictly positive real",
            ("strict",),
            lambda T, rotation: T @ inverse(rotation),
        ),
        has_port=True,
    ),
    "grid-following": Model(
        Grading(
            ClaimName.POSITIVE_REAL,
            "e^(jφ)·m_k·T_des⁻¹",
            "positive real",
            ("strict", "marginal"),
            lambda T, rotation: rotation @ T,
        ),
        own_controller=" A grid-following unit has m_k·T_des⁻¹ as its T.",
        assumptions=((Assumption.FOLLOWING_MODEL, _WITH_ITS_PLL),),
    ),
    "synchronous": Model(None, own_controller=_GOVERNOR, assumptions=(WITH_ITS_WINDINGS,)),
}


def models(design: Design) -> dict[str, Model]:
    """Those that its units need, by the kind's name."""
    names = {unit.kind.name for unit in design.units}
    return {name: model for name, model in MODELS.items() if name in names}


def unmodelled(design: Design) -> str:
    """Why nothing that depends on the kinds can be proved. Empty if there are models for all."""
    names = sorted({unit.kind.name for unit in design.units} - MODELS.keys())
    return f"the verifier has no model of the kind {listed(names)}" if names else ""


def beyond_the_models(design: Design) -> str:
    """Why neither claim of stability can be proved, whatever the controllers. Or nothing."""
    for unit in design.plant.units:
        if not (pss := unit.machine.sheet.stabiliser if unit.machine else None):
            continue
        if not pss.limit_pu or pss.least_pu == 0:
            return (
                f'the stabiliser of "{unit.name}" rests on its limit of 0, where it has no linear '
                "model; give it room on both sides"
            )
        if any(
            square and not damping for damping, square in (pss.filter_den, pss.second_filter_den)
        ):
            return f'a filter in the stabiliser of "{unit.name}" has no damping; give it some'
    return unmodelled(design)
