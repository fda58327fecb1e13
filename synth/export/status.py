"""What is known about a design, which every exported file repeats."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from synth.certificate.check.model import Certificate


@dataclass(frozen=True)
class Status:
    """The outcome of certifying and confirming a design. The default claims nothing."""

    verdict: str = "not simulated"
    confirmed: bool = False
    claims: Mapping[str, bool] = field(default_factory=dict)  # whether each is proved
    instability: str | None = None  # the mode that grows, if the certificate found one
    certificate: Certificate | None = None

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
