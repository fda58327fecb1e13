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


class Model(NamedTuple):
    claim: ClaimName  # about the passivity of its controller
    subject: str  # of that claim
    quality: str
    grades: tuple[str, ...]  # that have this quality
    unturned: Callable[[Array, Array], Array]  # the subject, from the delivered T and e^(jφ)
    has_port: bool = False  # whether the star and radial theorems cover it
    own_controller: str = ""  # a sentence, unless its T is T_des/m_k
    assumptions: tuple[Assumed, ...] = ()  # of the stability claim


_WITH_ITS_PLL = "It holds the PLL and the power control of each grid-following unit."
MODELS = {
    "grid-forming": Model(
        ClaimName.STRICTLY_POSITIVE_REAL,
        "e^(−jφ)·T_k",
        "strictly positive real",
        ("strict",),
        lambda T, rotation: T @ inverse(rotation),
        has_port=True,
    ),
    "grid-following": Model(
        ClaimName.POSITIVE_REAL,
        "e^(jφ)·m_k·T_des⁻¹",
        "positive real",
        ("strict", "marginal"),
        lambda T, rotation: rotation @ T,
        own_controller=" A grid-following unit has m_k·T_des⁻¹ as its T.",
        assumptions=((Assumption.FOLLOWING_MODEL, _WITH_ITS_PLL),),
    ),
}


def models(design: Design) -> dict[str, Model]:
    """Those that its units need, by the kind's name."""
    names = {unit.kind.name for unit in design.units}
    return {name: model for name, model in MODELS.items() if name in names}


def unmodelled(design: Design) -> str:
    """Why nothing that depends on the kinds can be proved. Empty if there are models for all."""
    names = sorted({unit.kind.name for unit in design.units} - MODELS.keys())
    return f"the verifier has no model of the kind {listed(names)}" if names else ""
