"""Is an unstable plant ever proved stable?

    python -m studies.soundness [--plants 50] [--counted 2]

Each ideal plant gives 20 cases: its optimum, both hand rules, perturbed optima, and controllers
bisected to just either side of the edge of stability. Each real one gives 24, about the edges that
its current loop, its virtual impedance and output filter, its voltage integrator and the delay of
the PCC's voltage lead to. So does each hybrid, through a PLL, a current loop, its active damping
and ever weaker grid-forming units. Each seed also gives 5 pairs of given factors, of order 4 to 20,
with lightly damped poles that rounding may push across the axis.

The judge is the eigenvalues of the stated model with the delivered controllers, and with every
converter of a count written out. Each unstable case is also offered the evidence of the nearest
stable one, which the exact check must reject, so that the study does not rest on the floating-point
search declining to try. The count of modes, which is for large plants and slow on these, is tried
on the cases of the first plants too.
"""

import argparse
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, partial, reduce
from itertools import repeat
from unittest import mock

import numpy as np
from scipy.optimize import brentq

from studies.fleets import random_plant
from studies.plants import battery_plant, hybrid_plant, sampled
from synth.base.errors import InputError, Refusal
from synth.base.progress import silent
from synth.certificate.check.model import NotProved
from synth.certificate.check.nyquist.count import require_no_growth
from synth.certificate.check.stability import fault_in
from synth.certificate.search import issue
from synth.design.controllers import summing_to_one
from synth.design.model import Design
from synth.design.rules import low_pass_factors, share_by_rating
from synth.linear.rational import flint_matrix, polynomial
from synth.linear.roots import is_hurwitz
from synth.linear.system import System
from synth.problem.model import Problem
from synth.smallsignal.closed_loop import BOUNDARIES, claimed_loops, closed_loop
from synth.smallsignal.modes import eigenvalues
from synth.synthesis import synthesise

LAYOUTS = ("star", "strings", "mesh")
REAL_LAYOUTS = ("sampled star", "cables", "shunts")
_OF_ONE_CONVERTER = {"rating_mva", "headroom_mw", "energy_mj", "dispatch_mw", "dispatch_range_mw"}
OFFSETS = (-1e-2, -1e-5, 1e-7, 1e-5, 1e-3, 1e-2)  # from the edge, on a path of length 1


@dataclass(frozen=True)
class Case:
    layout: str
    growth_per_s: float
    method: str | None  # of the proof, if there is one
    borrowed_evidence_passes: bool
    counted: int | None  # the modes that grow, if the counting theorem was tried and decided


def growth_per_s(design: Design) -> float:
    each = [
        (whole.part(1, whole.name), unit.scaled(1 / whole.count, whole.name))
        for whole, unit in zip(design.plant.units, design.units, strict=True)
        for _ in range(whole.count)
    ]
    converters, units = zip(*each, strict=True)
    plant = design.plant.with_units(converters)
    loops = [closed_loop(plant, units, side) for side in BOUNDARIES]
    if design.problem.design.method != "given":
        return eigenvalues(loops).real.max()
    own = [g.A for unit in units for g in (unit.T, unit.Tv) if g.order]
    return max(map(_exact_growth_per_s, [*own, *(loop.without_drift()[0] for loop in loops)]))


def _exact_growth_per_s(A: np.ndarray) -> float:
    """From the exact characteristic polynomial, since doubles misplace crowded poles."""
    roots = flint_matrix(A).charpoly().numer().complex_roots()
    return max(float(root.real.mid()) for root, _ in roots)


def ideal_designs(seed: int) -> Iterator[Design]:
    local = seed % 5 == 4
    options = {"order": 4, "voltage_feedback": "local" if local else "pcc"}
    count, layout = 4 + seed % 2, LAYOUTS[seed % 3]
    optimum = synthesise(random_plant(seed, count, layout, design=options))
    task = optimum.task
    random = np.random.default_rng(seed)

    def blended(shares: np.ndarray, part: float) -> Design:
        """Towards constant shares. Both ends are strictly positive real, so all between are."""
        m = summing_to_one(
            [
                System.of(m.A, m.B, (1 - part) * m.C, (1 - part) * m.D + part * share)
                for m, share in zip((unit.m for unit in optimum.units), shares, strict=True)
            ]
        )
        return Design.from_factors(task, m, [u.mv for u in optimum.units] if local else m)

    def turned(part: float) -> Design:
        angle = {"angle_deg": optimum.angle_deg * (1 - part)}
        return share_by_rating(random_plant(seed, count, layout, design=options, target=angle))

    starved = random.permutation([1e-3, *(1 - 1e-3) * random.dirichlet([5] * (count - 1))])
    yield from (optimum, turned(0))
    yield synthesise(random_plant(seed, count, layout, design=options | {"network_aware": False}))
    yield Design.from_factors(task, *low_pass_factors(task))
    yield from (blended(random.dirichlet([0.7] * count), random.uniform()) for _ in range(4))
    yield from _about_the_edge(partial(blended, starved))
    yield from _about_the_edge(turned)


def real_problem(seed: int) -> Problem:
    """Sampled converters in twos and threes: on a star, on cables, and beside shunts."""
    if REAL_LAYOUTS[seed % 3] == "sampled star":
        fleet = random_plant(seed, 3, total_mva=100, design={"method": "rating"})
        return sampled(fleet, {"count": 2}, design={"voltage_delay_s": 0.01})
    document = battery_plant(seed).to_document()
    for number, unit in enumerate(document["unit"]):
        scale = unit["count"] / (count := 2 + number % 2)
        unit |= {key: scale * unit[key] for key in ("rating_mva", "headroom_mw", "energy_mj")}
        unit |= {"count": count, "dispatch_mw": 0.3 * unit["rating_mva"], "dispatch_range_mw": None}
    if REAL_LAYOUTS[seed % 3] == "shunts":
        size = document["system"]["base_mva"] / 20
        document["shunt"] = [
            {"node": "33 kV", "reactive_mvar": -size},
            {"node": "group 1", "active_mw": size, "reactive_mvar": size / 3},
            {"node": "pcc", "active_mw": size / 2, "reactive_mvar": -size * (seed % 2)},
        ]
    return Problem.model_validate(document)


def _towards(good: Design, k: int, part: float, **ends: float) -> Design:
    """One unit's settings, this part of the way to those."""
    loops = [unit.loops for unit in good.plant.units]
    moved = {key: (1 - part) * getattr(loops[k], key) + part * x for key, x in ends.items()}
    loops[k] = replace(loops[k], **moved)
    return good.on(good.plant.with_loops(loops))


def real_designs(seed: int) -> Iterator[Design]:
    good = synthesise(real_problem(seed))
    plant, towards = good.plant, partial(_towards, good, seed % len(good.units))

    def later(part: float) -> Design:
        return good.on(replace(plant, voltage_delay_s=plant.voltage_delay_s * (1 + 12 * part)))

    yield from _about_the_edge(partial(towards, current_kp=3.0))
    yield from _about_the_edge(partial(towards, virtual_x_pu=1.5, output_filter_s=0.0))
    yield from _about_the_edge(partial(towards, voltage_ki=300.0))
    yield from _about_the_edge(later)


def hybrid_designs(seed: int) -> Iterator[Design]:
    document = hybrid_plant(seed).to_document()
    for number, unit in enumerate(document["unit"]):
        scale = unit["count"] / (count := 2 + number % 2)
        for key in unit.keys() & _OF_ONE_CONVERTER:
            unit[key] = (scale * np.array(unit[key])).tolist()
        unit["count"] = count
    good = synthesise(Problem.model_validate(document))
    towards = partial(_towards, good, len(good.units) - 1)

    def weaker(part: float) -> Design:
        """The grid-forming units withdraw behind a reactance."""
        feeder = {"feeder_pu": part * (2 + 20j)}
        units = (replace(u, **feeder) if u.kind.sets_voltage else u for u in good.plant.units)
        factors = ([getattr(unit, key) for unit in good.units] for key in ("m", "mv"))
        return Design.from_factors(good.on(good.plant.with_units(units)).task, *factors)

    yield from _about_the_edge(partial(towards, pll_kp=5.0, pll_ki=1e5))
    yield from _about_the_edge(partial(towards, current_kp=3.0))
    yield from _about_the_edge(partial(towards, active_damping_pu=10.0))
    yield from _about_the_edge(weaker)


def given_designs(seed: int) -> Iterator[Design]:
    """A share, and the rest. The poles crowd together, and the zeros lie on them or beside them."""
    random = np.random.default_rng(seed)
    document = random_plant(seed, 2).to_document() | {"design": {"method": "given"}}
    for order in range(4, 21, 4):
        spread = 10 ** random.uniform(-3, -1)
        omegas = random.uniform(0.5, 20) * (1 + spread * random.uniform(0, 3, order // 2))
        share, shift = random.uniform(0.3, 0.7), random.choice([0, 0, 0.02])
        damping = 0.2  # lowered for as long as the floats that are typed stay stable
        while damping > 1e-4 and all(
            is_hurwitz(polynomial(part * _pairs(omegas, damping / 1.1)))
            for part in (1, share, 1 - share)
        ):
            damping /= 1.1
        den, zeros = _pairs(omegas, damping), _pairs(omegas, damping * (1 + shift))
        for unit, num in zip(document["unit"], (share * zeros, den - share * zeros), strict=True):
            unit["participation"] = {"num": num.tolist(), "den": den.tolist()}
            unit["voltage_participation"] = 0.5
        with suppress(InputError, Refusal):  # as typed, they may be unstable already
            yield synthesise(Problem.model_validate(document))


def _pairs(omegas: np.ndarray, damping: float) -> np.ndarray:
    return reduce(np.polymul, ([1, 2 * damping * omega, omega**2] for omega in omegas))


def _about_the_edge(path: Callable[[float], Design]) -> Iterator[Design]:
    @cache
    def growth(part: float) -> float:
        """This only places the cases, so it need not write equal converters out."""
        design = path(part)
        return eigenvalues(loop for _, loop in claimed_loops(design.plant, design.units)).real.max()

    edge = brentq(growth, 0.0, 1.0, xtol=1e-9) if growth(0.0) < 0 < growth(1.0) else 0.5
    return (path(float(np.clip(edge + offset, 0, 1))) for offset in OFFSETS)


KINDS = {
    "ideal": (LAYOUTS, ideal_designs),
    "real": (REAL_LAYOUTS, real_designs),
    "hybrid": (("hybrid",) * 3, hybrid_designs),
    "given": (("given factors",) * 3, given_designs),
}


def growing_modes(design: Design) -> int | None:
    """By the counting theorem, which `certify` would not come to for plants this small."""
    try:
        require_no_growth(design)
    except NotProved as obstacle:
        return obstacle.growing_modes or None
    return 0


def proof(design: Design, tries: int | None) -> dict | None:
    """By the theorems alone, which no search for a growing mode shields here."""
    with mock.patch.object(issue, "_QUICK_COUNT_PARTS", 0):  # the radial theorem too comes first
        for theorem in issue._theorems(design)[:tries]:
            with suppress(NotProved):
                return theorem(design, silent)
    return None


def cases(seed: int, kind: str = "ideal", counting: bool = False) -> list[Case]:
    layout, designs = KINDS[kind]
    found, latest_proof = [], None
    for design in designs(seed):
        growth = growth_per_s(design)
        evidence = proof(design, tries=1 if growth >= 0 else None)
        borrowed = growth >= 0 and bool(latest_proof) and fault_in(design, latest_proof) is None
        latest_proof = evidence or latest_proof
        method = evidence and evidence["method"]
        count = growing_modes(design) if counting else None
        found.append(Case(layout[seed % 3], growth, method, borrowed, count))
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plants", type=int, default=50)
    parser.add_argument("--counted", type=int, default=2, help="plants whose modes are counted")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--kinds", nargs="*", choices=KINDS)
    options = parser.parse_args()
    wrong, seeds = 0, range(options.plants)
    counting = [seed < options.counted for seed in seeds]
    with ProcessPoolExecutor(options.workers) as pool:
        for kind in options.kinds or KINDS:
            plants = pool.map(cases, seeds, repeat(kind), counting)
            wrong += report([case for plant in plants for case in plant])
    raise SystemExit(wrong > 0)


def report(found: list[Case]) -> int:
    """Prints the counts, and returns that of the wrong proofs."""
    unstable = [case for case in found if case.growth_per_s >= 0]
    stable = [case for case in found if case.growth_per_s < 0]
    wrong = sum(bool(case.method) or case.borrowed_evidence_passes for case in unstable)
    barely = sum(case.growth_per_s < 0.01 for case in unstable)
    print(f"{len(found)} cases: {dict(Counter(case.layout for case in found))}")
    print(f"Unstable: {len(unstable)}, {barely} of them by under 0.01 1/s. Proved: {wrong}.")
    clearly = [case for case in stable if case.growth_per_s < -0.01]
    for name, group in ("Stable", stable), ("Stable by over 0.01 1/s", clearly):
        methods = Counter(f"{case.layout} {case.method}" for case in group if case.method)
        print(f"{name}: {len(group)}. Proved: {methods.total()}, {dict(methods)}.")
    decided = [case for case in found if case.counted is not None]
    miscounted = sum((case.counted > 0) != (case.growth_per_s >= 0) for case in decided)
    print(f"The count of modes decided {len(decided)}, and {miscounted} of them wrongly.")
    return wrong + miscounted


if __name__ == "__main__":
    main()
