"""How the first release worded its claims. Its certificates are checked against today's claims."""

from dataclasses import replace

from synth.certificate.check.model import Claim

# The start of one of today's sentences, and what stood in its place.
_SENTENCES = {
    "Each coefficient is within": (
        "Each coefficient is within 1e-12 of the exact one, relative to its size. The other claims "
        "are about the exact controllers, in continuous time."
    ),
    "Outside the model": (
        "Outside the model: the dynamics of the outer grid, the dc side, current limits and any "
        "other saturation, large disturbances, and cable capacitance."
    ),
    "The target has no steady voltage gain": (
        "The target has no steady voltage gain, so an island's voltage may drift too."
    ),
    "The controllers are T and Tv": "",
    "Each measurement scale": "",
    "Rounding": "",
    "A unit that trips": "",
}


def as_first_worded(claim: Claim) -> Claim:
    sentences = (
        next((old for start, old in _SENTENCES.items() if new.startswith(start)), new)
        for new in claim.assumptions
    )
    return replace(claim, assumptions=tuple(filter(None, sentences)))
