"""From a recording's rows to samples whose time rises. Whatever is left out or moved is named."""

import logging
import math
from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise
from statistics import median_low
from typing import NoReturn

from synth.base import ceilings
from synth.base.errors import InputError
from synth.files.sheets.stamps import HOUR_S

_log = logging.getLogger(__name__)

TIME_DIGITS = 6  # a float holds seconds since 1970 no better
_OUTLIER = 0.15  # off the usual frequency
_REGULAR_SAMPLES, _REGULAR_PART = 6, 0.75  # with fewer, or less evenly, they are corners of a curve

Part = tuple[float, float | None]  # from and to, in s after the first sample


@dataclass
class Samples:
    source: object
    rows: "array[int]"
    time_s: "array[float]"
    values_hz: "array[float]"  # NaN where a row has none
    is_local: bool  # whether the times are stamps that state no zone
    may_share_stamps: bool  # whether rows with one stamp can only be later ones of one signal

    def part(self, part: Part, is_deviation: bool) -> tuple[list[float], list[float]]:
        """Seconds from its start and Hz, with a sample at each of its ends.

        Faults in the rest of the file do not count.
        """
        self._in_order(part[1])
        self._spread()
        valued = array("l", (k for k, value in enumerate(self.values_hz) if not math.isnan(value)))
        if not valued or self.time_s[valued[0]] == self.time_s[valued[-1]]:
            raise InputError(f"{self.source}: has fewer than two samples at different times.")
        zero_s = self.time_s[valued[0]]

        def moment_s(k: int) -> float:
            return round(self.time_s[k] - zero_s, TIME_DIGITS)

        start_s, end_s = part[0], part[1] or moment_s(valued[-1])
        if not start_s < end_s <= moment_s(valued[-1]):
            raise InputError(
                f"{self.source}: lasts {moment_s(valued[-1]):.10g} s, so it has no part from "
                f"{start_s:.10g} to {end_s:.10g} s. Correct start_s or end_s, which count from its "
                "first sample."
            )
        first = bisect_right(valued, start_s, key=moment_s) - 1
        first = bisect_left(valued, moment_s(valued[first]), key=moment_s)
        last = bisect_left(valued, end_s, key=moment_s)
        last = bisect_right(valued, moment_s(valued[last]), key=moment_s)
        kept = self._without_repeats(valued[first:last])
        if len(kept) > ceilings.RECORDING_SAMPLES:
            raise InputError(
                f"{self.source}: has {len(kept):,} samples, and the limit is "
                f"{ceilings.RECORDING_SAMPLES:,}. Choose a part with start_s and end_s."
            )
        self._name_the_empty(
            range(kept[0] if part[0] else 0, kept[-1] if part[1] else len(self.rows))
        )
        self._name_the_gaps(kept)
        if not is_deviation:
            self._require_one_level(kept)
        time_s = [round(moment_s(k) - start_s, TIME_DIGITS) for k in kept]
        values_hz = [self.values_hz[k] for k in kept]
        for end, inner, at_s in (0, 1, 0.0), (-1, -2, round(end_s - start_s, TIME_DIGITS)):
            inside = (at_s - time_s[end]) / (time_s[inner] - time_s[end])
            values_hz[end] += inside * (values_hz[inner] - values_hz[end])
            time_s[end] = at_s
        return time_s, values_hz

    def _in_order(self, end_s: float | None) -> None:
        columns = self.rows, self.time_s, self.values_hz
        if sum((b > a) - (b < a) for a, b in pairwise(self.time_s)) < 0:  # the newest first
            for column in columns:
                column.reverse()
        back = next((k for k, (a, b) in enumerate(pairwise(self.time_s), start=1) if b < a), 0)
        if back and end_s and self.time_s[back] - self.time_s[0] > end_s:
            for column in columns:
                del column[back:]
        elif back:
            by_s = self.time_s[back - 1] - self.time_s[back]
            fix = "Sort the rows by time, or correct this one"
            if self.is_local and 0.9 * HOUR_S < by_s <= HOUR_S:
                fix = "If the clocks changed, save the times in UTC, or with their zone"
            self._refuse(
                back, f"the time goes back by {by_s:.6g} s from row {self.rows[back - 1]}", fix
            )

    def _spread(self) -> None:
        """A logger may stamp whole seconds only, and a spreadsheet may save whole minutes."""
        if not self.may_share_stamps or all(a != b for a, b in pairwise(self.time_s[:1000])):
            return
        groups = [(time_s, sum(1 for _ in same)) for time_s, same in groupby(self.time_s)]
        sizes = [size for _, size in groups[1:-1]] or [1]
        usual = median_low(sizes)
        pairs = pairwise(zip(self.time_s, self.values_hz, strict=True))
        differ = any(a[0] == b[0] and abs(a[1] - b[1]) > 0 for a, b in pairs)
        if usual < 2 or not differ or any(abs(size - usual) > usual / 10 for size in sizes):
            return
        if max(groups[0][1], groups[-1][1]) > 1.1 * usual:
            return
        tick_s, k = min(b[0] - a[0] for a, b in pairwise(groups)), 0
        for number, (time_s, size) in enumerate(groups):
            slots = max(size, usual) if number in (0, len(groups) - 1) else size
            for slot in range(slots - size, slots) if number == 0 else range(size):
                self.time_s[k] = time_s + tick_s * slot / slots
                k += 1
        _log.warning(
            "%s: each time stamp has %d rows, so they were spread evenly over its %g s.",
            *(self.source, usual, round(tick_s, TIME_DIGITS)),
        )

    def _without_repeats(self, positions: Sequence[int]) -> list[int]:
        kept, repeats = [positions[0]], []
        for k in positions[1:]:
            if self.time_s[k] - self.time_s[kept[-1]] > 1.5 * 10**-TIME_DIGITS:
                kept.append(k)
            elif self.values_hz[k] == self.values_hz[kept[-1]]:
                repeats.append(k)
            else:
                fault = f"has the time of row {self.rows[kept[-1]]}, with another frequency"
                self._refuse(k, fault, "Remove one of the two, or give each its own time")
        self._name(repeats, "only repeats the sample before it, and was skipped")
        return kept

    def _name_the_empty(self, positions: range) -> None:
        empty = [k for k in positions if math.isnan(self.values_hz[k])]
        self._name(empty, "has no frequency, and was skipped")

    def _name_the_gaps(self, kept: Sequence[int]) -> None:
        steps_s = {b: self.time_s[b] - self.time_s[a] for a, b in pairwise(kept)}
        usual_s = median_low(steps_s.values() or [0.0])
        regular = sum(abs(step_s - usual_s) <= usual_s / 2 for step_s in steps_s.values())
        if len(kept) < _REGULAR_SAMPLES or regular < _REGULAR_PART * len(steps_s):
            return
        gaps = sorted(
            (k for k in steps_s if steps_s[k] > 1.75 * usual_s), key=lambda k: -steps_s[k]
        )
        for k in gaps if self.is_local else ():
            is_on_the_hour = round(self.time_s[k], 3) % HOUR_S < usual_s
            if is_on_the_hour and abs(steps_s[k] - usual_s - HOUR_S) < usual_s / 2:
                fix = "Save the times in UTC, or with their zone"
                self._refuse(k, "the time skips an hour, which may be a change of the clocks", fix)
        if gaps:
            gap = f"{steps_s[gaps[0]]:.6g} s, which a straight line now bridges"
            self._name(gaps, f"comes after a gap of {gap}")

    def _require_one_level(self, kept: Sequence[int]) -> None:
        usual_hz = median_low(self.values_hz[k] for k in kept)
        for k in (k for k in kept if abs(self.values_hz[k] - usual_hz) > _OUTLIER * usual_hz):
            fault = f"{self.values_hz[k]:g} Hz is far from the {usual_hz:g} Hz of the other rows"
            self._refuse(k, fault, "Correct it, or leave the cell empty")

    def _name(self, positions: Sequence[int], finding: str) -> None:
        if positions:
            more = f" The like holds for {len(positions) - 1:,} more." * (len(positions) > 1)
            _log.warning("%s: row %d %s.%s", self.source, self.rows[positions[0]], finding, more)

    def _refuse(self, k: int, fault: str, fix: str) -> NoReturn:
        raise InputError(f"{self.source}: row {self.rows[k]}: {fault}. {fix}.")
