"""One export: the design, what is known about it, and the choices that all formats share."""

import json
import re
import unicodedata
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

from synth.base.progress import Progress, silent
from synth.control.records import Settings
from synth.design.model import Design, UnitDesign
from synth.design.settings import controller_settings
from synth.design.start_up import start_up_settings
from synth.export.notice import paragraphs
from synth.export.signals import Interface, LoopSignals, Signal, further_inputs, interface_of
from synth.export.status import Status
from synth.files.manifest import digest
from synth.plant.converter import Converter

Precision = Literal["double", "single"]


@dataclass(frozen=True, eq=False)
class Job:
    design: Design
    status: Status
    sample_time_s: float
    precision: Precision
    progress: Progress = silent

    @cached_property
    def design_id(self) -> str:
        """Differs between exports that must not lie side by side."""
        return digest(json.dumps([self.design.to_document(), self.notice]).encode())

    @cached_property
    def export_id(self) -> str:
        """Differs between exports whose parts must not be linked together."""
        return digest(f"{self.design_id} {self.sample_time_s!r} {self.precision}".encode())

    @cached_property
    def identifiers(self) -> list[str]:
        """A name for each unit that suits C and any file system. Its number makes it unique."""
        width = len(str(len(self.design.units)))
        return [
            "_".join([f"synth_unit_{number:0{width}}", *_ascii_words(unit.name)])
            for number, unit in enumerate(self.design.units, start=1)
        ]

    @cached_property
    def units(self) -> list[tuple[str, UnitDesign, Converter]]:
        """Each with its identifier."""
        return list(zip(self.identifiers, self.design.units, self.design.plant.units, strict=True))

    @cached_property
    def by_interface(self) -> dict[Interface, list[int]]:
        """The positions of the units that have a whole controller. Ideal converters have none."""
        positions: dict[Interface, list[int]] = {}
        for k, unit in enumerate(() if self.design.plant.is_ideal else self.design.plant.units):
            positions.setdefault(interface_of(unit), []).append(k)
        return positions

    @cached_property
    def settings(self) -> list[Settings]:
        """Of each unit's whole controller: those that are simulated, and those of its start."""
        task = self.design.task
        return [
            replace(
                controller_settings(task, stated, unit, stated.sample_s),
                start_up=start_up_settings(task, k),
            )
            for k, (_, unit, stated) in enumerate(self.units)
        ]

    @cached_property
    def notice(self) -> list[str]:
        """The paragraphs that every file carries."""
        return [self.status.headline, self.status.proofs, *paragraphs(self.design)]

    @cached_property
    def further_inputs(self) -> tuple[Signal, ...]:
        """Those that any unit's whole controller reads."""
        return further_inputs(self.design, self.design.plant.units)

    @cached_property
    def loop_signals(self) -> LoopSignals:
        return LoopSignals.of(self.design)

    @property
    def sets_power(self) -> bool:
        """Whether any outer loop sets the power, and so needs those signals."""
        return any(unit.kind.outer_law.sets_power for unit in self.design.units)

    @property
    def sensed_voltage(self) -> str:
        local = self.design.plant.local_feedback
        return "the unit's own terminal" if local else "the point of common coupling"


def _ascii_words(name: str) -> list[str]:
    plain = unicodedata.normalize("NFKD", name.casefold()).encode("ascii", "ignore").decode()
    return re.findall("[a-z0-9]+", plain.lower()[:32])
