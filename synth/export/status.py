"""What is known about a design, which every exported file repeats."""

from collections.abc import Mapping
from dataclasses import dataclass, field

CERTIFICATE_SCOPE = (
    "The certificate is about the continuous-time controllers. Tustin's rule only warps the "
    "frequency axis, so aggregation and positive realness carry over to the sampled controllers "
    "if all units use one sample time and exact arithmetic. The certificate does not cover the "
    "stability of the sampled loop, delays, rounding, measurement filters or current limiting."
)


@dataclass(frozen=True)
class Status:
    """The outcome of certifying and confirming a design. The default claims nothing."""

    verdict: str = "not simulated"
    confirmed: bool = False
    claims: Mapping[str, bool] = field(default_factory=dict)  # whether each is proved

    @property
    def headline(self) -> str:
        if self.confirmed:
            return "This design is confirmed in EMT simulation."
        return f"WARNING: this design is not confirmed (verdict: {self.verdict})."

    @property
    def proofs(self) -> str:
        proved, unproved = (
            ", ".join(name for name, holds in self.claims.items() if bool(holds) is wanted)
            for wanted in (True, False)
        )
        return f"Proved: {proved or 'nothing'}." + f" Not proved: {unproved}." * bool(unproved)
