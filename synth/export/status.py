"""What is known about a design, which every exported file repeats."""

from collections.abc import Mapping
from dataclasses import dataclass, field

_CARRIES_OVER = (
    "Tustin's rule only warps the frequency axis, so aggregation and positive realness carry over "
    "to the sampled controllers if all units use one sample time and exact arithmetic."
)
IDEAL_CERTIFICATE_SCOPE = (
    f"The certificate is about the continuous-time controllers. {_CARRIES_OVER} The certificate "
    "does not cover the stability of the sampled loop, delays, rounding, measurement filters or "
    "current limiting."
)
CERTIFICATE_SCOPE = (
    "The certificate is about the continuous-time controllers, with a rational model of the wait "
    "and hold at each unit's control rate. The EMT confirmation samples at that rate. "
    f"{_CARRIES_OVER} The certificate does not cover aliasing, other sample times, delays and "
    "filters that design.json does not list, rounding or current limiting."
)


@dataclass(frozen=True)
class Status:
    """The outcome of certifying and confirming a design. The default claims nothing."""

    verdict: str = "not simulated"
    confirmed: bool = False
    claims: Mapping[str, bool] = field(default_factory=dict)  # whether each is proved
    instability: str | None = None  # the mode that grows, if the certificate found one

    @property
    def headline(self) -> str:
        verdict = (
            "This design is confirmed in EMT simulation, as its run recorded."
            if self.confirmed
            else f"WARNING: this design is not confirmed (verdict: {self.verdict})."
        )
        if self.instability is None:
            return verdict
        return f"WARNING: this design is unstable: {self.instability.rstrip('.')}. {verdict}"

    @property
    def proofs(self) -> str:
        proved, unproved = (
            ", ".join(name for name, holds in self.claims.items() if bool(holds) is wanted)
            for wanted in (True, False)
        )
        return f"Proved: {proved or 'nothing'}." + f" Not proved: {unproved}." * bool(unproved)
