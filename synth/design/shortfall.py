"""Saying how well the disturbances fit, or why it does not."""

from math import inf

from synth.base.wording import duration, limit_name, listed, rounded
from synth.design.model import Design

_SOON_AFTER = 2.0  # horizons


def binding_text(design: Design) -> str:
    """Such as: power ("wind" and "solar"), energy ("flywheel")."""
    inlets = {unit.name: unit.inlet for unit in design.plant.units}
    binding: dict[str, list[str]] = {}
    for limit, names in design.binding_limits().items():
        for name in names:
            binding.setdefault(limit_name(limit, inlets[name]), []).append(name)
    return ", ".join(f"{limit} ({listed(names)})" for limit, names in binding.items())


def shortfall(design: Design) -> str:
    """The limits that bind and the largest step that would fit; empty if this one does."""
    if design.fits:
        return ""
    step, method = design.largest_step_mva, design.problem.design.method
    largest = f"about {1 / design.utilisation:.0%} of what is asked would fit"
    if step is not None:
        size = f"{step.real:.4g} MW" + (f" with {step.imag:.4g} Mvar" if step.imag else "")
        largest = f"the largest step that would fit is about {size}"
    split = "the best split" if method == "optimal" else f'the "{method}" split'
    return (
        f"{split} needs {design.utilisation:.1%} of what the fleet has; the limits that bind are "
        f"{binding_text(design)}; {largest}"
    )


def fit_text(design: Design) -> str:
    """How well they fit, with the first storage that runs out soon after the horizon."""
    if not design.fits:
        return shortfall(design)
    stated = design.problem.disturbances
    what = {"trace": "the recording"}.get(stated[0].kind, f"the {stated[0].kind}")
    are_several = len(design.task.demands) > 1
    what = "the worst disturbance" if are_several else what
    text = f"{what} uses {design.utilisation:.1%} of the tightest limit"
    horizon_s = design.task.horizon_s
    emptied = [(t, u.name) for u in design.units if (t := u.usage.empty_after_s) is not None]
    time_s, name = min(emptied, default=(inf, ""))
    if time_s > _SOON_AFTER * horizon_s:
        return text
    if are_several:
        return f'{text}, but "{name}" runs out if one of them lasts {duration(time_s)}'
    return (
        f'{text}, but "{name}" runs out if it lasts {rounded(time_s)} s in place of {horizon_s:g}'
    )
