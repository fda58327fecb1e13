"""Large fleets with optimised controllers, without the time that optimising them would take."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from synth.design.model import Design
from synth.linear.system import System


def divided(design: Design, parts: int, spread: float = 0.03) -> Design:
    """Cut each unit of a star into smaller ones, whose transformers differ by up to ±`spread`."""
    random = np.random.default_rng(0)
    units, loops = [], []
    for unit, loop in zip(design.problem.units, design.units, strict=True):
        sizes = unit.model_dump(include={"rating_mva", "dispatch_mw", "headroom_mw", "energy_mj"})
        smaller = {key: size / parts for key, size in sizes.items() if size}
        T, Tv = (
            loop.T.then(System.gain(parts * np.eye(2))),
            loop.Tv.then(System.gain(np.eye(2) / parts)),
        )
        for part in range(1, parts + 1):
            name = f"{unit.name}.{part}"
            x_pu = unit.transformer_x_pu * (1 + spread * random.uniform(-1, 1))
            units.append(unit.model_copy(update=smaller | {"name": name, "transformer_x_pu": x_pu}))
            loops.append(replace(loop, name=name, T=T, Tv=Tv))
    problem = design.problem.model_copy(update={"units": tuple(units)})
    return replace(design, problem=problem, units=tuple(loops))


def with_gains(design: Design, gains: Iterable[float], voltage_gain: float = 1.0) -> Design:
    """Multiply each unit's T by its gain, and every Tv by one. Enough of either is unstable."""
    units = tuple(
        replace(
            unit,
            T=unit.T.then(System.gain(gain * np.eye(2))),
            Tv=unit.Tv.then(System.gain(voltage_gain * np.eye(2))),
        )
        for unit, gain in zip(design.units, gains, strict=True)
    )
    return replace(design, units=units)
