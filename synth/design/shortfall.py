"""Saying why a step does not fit."""

from synth.base.wording import listed
from synth.design.model import Design


def binding_text(design: Design) -> str:
    """Such as: power ("wind" and "solar"), energy ("flywheel")."""
    return ", ".join(
        f"{limit} ({listed(names)})" for limit, names in design.binding_limits().items()
    )


def shortfall(design: Design) -> str:
    """The limits that bind and the largest step that would fit; empty if this one does."""
    if design.fits:
        return ""
    step, method = design.largest_step_mva, design.problem.design.method
    size = f"{step.real:.4g} MW" + (f" with {step.imag:.4g} Mvar" if step.imag else "")
    split = "the best split" if method == "optimal" else f'the "{method}" split'
    return (
        f"{split} needs {design.utilisation:.1%} of what the fleet has; the limits that bind are "
        f"{binding_text(design)}; the largest step that would fit is about {size}"
    )
