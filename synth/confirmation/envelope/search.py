"""The seeded search for a failure: corners first, then the inside, then near the least margins."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count, cycle, islice, product
from typing import NamedTuple

import numpy as np

from synth.base.cores import on_all_cores
from synth.base.progress import Progress
from synth.confirmation.envelope import events
from synth.confirmation.envelope.findings import Finding, margin_of
from synth.confirmation.envelope.judge import SAMPLE_S, judged
from synth.confirmation.envelope.points import charged, scenario_at, stated_ranges
from synth.confirmation.scenarios import watched_longer
from synth.confirmation.synchronism import last_event_s
from synth.design.model import Design
from synth.linear.system import Array
from synth.plant.envelope import is_inside
from synth.plant.ranges import Ranges

MOST_RUNS, LEAST_RUNS = 200, 24
_RUNS_TIMES_UNITS = 1200  # a run costs in proportion to the units
_AT_CORNERS, _CROSSING, _AT_RANDOM = 0.4, 0.08, 0.2  # of the runs
_OUTWARDS = (1, 1, -1)  # at a corner, an event mostly pushes towards the units' nearer limit
# Their storage is mostly free to follow. Otherwise it is at an end, or about a second from it.
_CHARGES = (0.0, 0.1, *[0.5] * 6, 0.9, 1.0)
_ROUND = 8  # runs between two looks at the margins, however many cores there are
WATCHED_S = 6.0  # after the last event
_OVERSHOOT = 0.3  # a draw is this much wider than its range, so that many land on an end
_MOVED, _SPREAD = 0.35, 0.35  # near a least margin: this part of the coordinates, and how far


class Case(NamedTuple):
    """Every coordinate goes from 0 to 1."""

    maker: events.Maker
    sign: int
    place: Array  # in the ranges
    charges: Array
    event: Array  # its size and its pace


def runs_for(design: Design) -> int:
    return int(np.clip(_RUNS_TIMES_UNITS / len(design.units), LEAST_RUNS, MOST_RUNS))


def search(design: Design, seed: int, progress: Progress) -> list[list[Finding]]:
    """Each run's findings. The search ends with the first run that fails."""
    cases, runs = Cases(design, np.random.default_rng(seed)), runs_for(design)
    fresh = [*islice(cases.corners(), round(_AT_CORNERS * runs))]
    fresh += islice(cases.crossings(), round(_CROSSING * runs))
    fresh += islice(cases.at_the_pccs_limits(), round(_CROSSING * runs))
    fresh += [cases.at_random() for _ in range(round(_AT_RANDOM * runs))]
    made: list[tuple[Case, list[Finding]]] = []
    while len(made) < runs:
        batch = cases.near_the_least_margins(made)[: runs - len(made)] if made else fresh
        with on_all_cores(cases.findings, batch) as results:
            for case, findings in zip(batch, results, strict=True):
                made.append((case, findings))
                progress("Searching the envelope for a failure", len(made) / runs)
                if not all(found.check.passed for found in findings):
                    return [findings for _, findings in made if findings]
    return [findings for _, findings in made if findings]


@dataclass(frozen=True, eq=False)
class Cases:
    """Of a design that has a grid."""

    design: Design
    random: np.random.Generator

    @property
    def ranges(self) -> Ranges:
        return stated_ranges(self.design.plant)

    def corners(self) -> Iterator[Case]:
        """All units together, and the largest events, which take turns at each corner."""
        design, ranges, random = self.design, self.ranges, self.random
        makers, corners = events.makers(design), random.permutation([*product((0, 1), repeat=4)])
        for turn in count():
            for number, (power, ratio, voltage, reactive) in enumerate(corners):
                place = ranges.place([ratio, random.integers(2), voltage, 1], power, 0, reactive)
                sign = int(random.choice(_OUTWARDS) * (2 * power - 1))
                charges = np.full(len(design.units), random.choice(_CHARGES))
                yield Case(makers[(turn + number) % len(makers)], sign, place, charges, np.ones(2))

    def crossings(self) -> Iterator[Case]:
        """On the weakest grid, from as far as the largest frequency change carries it to an end.

        The source stays where the start put it, so the run may end far outside the envelope.
        """
        ranges, charges = self.ranges, np.full(len(self.design.units), 0.5)
        span_mw = np.ptp(ranges.dispatch_mw, axis=1).sum()
        reach = min(events.most_asked_mw(self.design) / span_mw, 1) if span_mw else 0.0
        for sign, x_over_r, voltage, reactive in self.random.permutation(
            [*product((0, 1), repeat=4)]
        ):
            power = 1 - reach if sign else reach
            place = ranges.place([0, x_over_r, voltage, 1], power, 0, reactive)
            yield Case(events.frequency_change, 2 * int(sign) - 1, place, charges, np.ones(2))

    def at_the_pccs_limits(self) -> Iterator[Case]:
        """On the weakest grid, with a quick frequency change that pushes beyond one.

        The loop that keeps it then acts on the slowest swing. A large event can leave the units at
        their own limits and that loop open, so these are small, and the storage may start idle.
        """
        plant, ranges = self.design.plant, self.ranges
        (least, most), charges = np.transpose(ranges.dispatch_mw), np.full(len(plant.units), 0.5)
        idle = (np.clip(0, least, most) - least) / np.where(most > least, most - least, 1)
        is_storage = np.array([bool(unit.energy_mj) for unit in plant.units])
        ends = np.flatnonzero(np.isfinite(plant.droop_limits.pcc_range_mw)).tolist()
        for size, is_idle, reactive, end in product((0, 0.3), (True, False), (1, 0), ends):
            powers = np.where(is_storage & is_idle, idle, end)
            place = ranges.place([0, 1, 0, 1], powers, 0, reactive)
            yield Case(events.frequency_change, 2 * end - 1, place, charges, np.array([size, 1]))

    def at_random(self) -> Case:
        makers = events.makers(self.design)
        sizes = len(self.ranges.ends), len(self.design.units), 2
        drawn = (self.random.uniform(-_OVERSHOOT, 1 + _OVERSHOOT, n).clip(0, 1) for n in sizes)
        maker, sign = makers[self.random.integers(len(makers))], int(self.random.choice([-1, 1]))
        return Case(maker, sign, *drawn)

    def near_the_least_margins(self, made: list[tuple[Case, list[Finding]]]) -> list[Case]:
        """The case that came nearest to each limit, moved a little; the least margins twice."""
        margins = [
            (margin_of(f.check), n, f.check.kind) for n, (_, all_) in enumerate(made) for f in all_
        ]
        nearest = {kind: (margin, n) for margin, n, kind in sorted(margins, reverse=True)}
        leaders = list(dict.fromkeys(n for _, n in sorted(nearest.values())))[: _ROUND - 2]
        near = [self._moved(made[n][0]) for n in islice(cycle(leaders), _ROUND)]
        return near or [self.at_random() for _ in range(_ROUND)]

    def findings(self, case: Case) -> list[Finding]:
        """None, if the place is outside the envelope and no edge lies towards its middle."""
        home, ranges = self.design.plant, self.ranges
        if (place := ranges.drawn_in(home, case.place)) is None:
            return []
        plant, grid = (point := ranges.point(place)).on(home), point.grid
        tapered = plant.with_units(map(charged, plant.units, case.charges.tolist()))
        plant = tapered if is_inside(tapered, grid) else plant
        text, happenings = case.maker(self.design.on(plant), case.sign, *case.event.tolist())
        brief = scenario_at(plant, grid, happenings, last_event_s(happenings) + SAMPLE_S, SAMPLE_S)
        watched = watched_longer(brief, len(plant.units), WATCHED_S, SAMPLE_S)
        scenario, checks = judged(self.design, watched)
        return [Finding.at(plant, grid, check, text, scenario) for check in checks]

    def _moved(self, case: Case) -> Case:
        def moved(values: Array) -> Array:
            steps = self.random.normal(0, _SPREAD, len(values))
            return np.asarray(values + steps * (self.random.random(len(values)) < _MOVED)).clip(
                0, 1
            )

        return Case(case.maker, case.sign, *map(moved, case[2:]))
