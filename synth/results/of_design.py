"""An outcome as users handle it: named python-control systems, data frames, notebook output."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from synth.base.errors import InputError
from synth.base.wording import listed
from synth.design.described import objective_of
from synth.design.model import Design, UnitDesign
from synth.design.wear import rms_powers_mw
from synth.files.names import as_spelled_in
from synth.linear.bindings import to_control
from synth.workflow.outcome import Outcome

if TYPE_CHECKING:
    import control
    import pandas as pd
    from matplotlib.figure import Figure


def _ports(unit: UnitDesign, *power: str) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The inputs and the outputs of its law."""
    frequency = "d_epsilon", "d_omega"
    return (frequency, power) if unit.kind.outer_law.sets_power else (power, frequency)


@dataclass(frozen=True, repr=False)
class Result:
    """What `synthesise`, `run` and `load_result` return. Units are picked by name."""

    _outcome: Outcome = field(compare=False)

    @property
    def verdict(self) -> str:
        """One of "confirmed", "not confirmed" and "infeasible".

        From `synthesise`, "certified" and "not certified" stand in place of the first two.
        """
        return self._outcome.verdict

    @property
    def reason(self) -> str:
        return self._outcome.reason

    @property
    def holds(self) -> bool:
        """Whether the matching command would exit with status 0."""
        return self._outcome.holds

    @property
    def utilisation(self) -> float:
        """The largest use of any limit by any unit. Above 1, the fleet is too small."""
        return self._design.utilisation

    @property
    def objective(self) -> float | None:
        """Its value: the utilisation, unless the problem or `formulate` chose another objective."""
        return objective_of(self._design)[1]

    @property
    def prices(self) -> pd.DataFrame:
        """By how much the objective falls for one more `per` of each limit that binds."""
        import pandas as pd

        optimum, columns = self._design.optimum, ["limit", "unit", "price", "per", "frequency_hz"]
        rows = [price.to_document() for price in optimum.prices] if optimum else []
        return pd.DataFrame(rows, columns=columns).astype({"price": float, "frequency_hz": float})

    @property
    def constraints(self) -> pd.DataFrame:
        """Those that the problem states, as measured on the delivered factors."""
        import pandas as pd

        rows = [each.to_document() | {"holds": each.holds} for each in self._outcome.constraints]
        columns = ["limit", "unit", "value", "most", "holds", "frequency_hz"]
        return pd.DataFrame(rows, columns=columns).astype({"frequency_hz": float})

    @property
    def proved(self) -> dict[str, bool]:
        """Whether each claim of the certificate is proved."""
        certificate = self._outcome.certificate
        return {claim.name: claim.proved for claim in certificate.claims} if certificate else {}

    @property
    def remedy(self) -> str | None:
        """A change that was tried, and after which the plant is proved stable.

        From `run`, it is then confirmed too.
        """
        return self._outcome.remedy.text if self._outcome.remedy else None

    cure = remedy  # its name in the first release

    @property
    def measured(self) -> dict[str, float] | None:
        """H and both droops as EMT finds them at the PCC. Format 1 problems have none."""
        found = self._outcome.confirmation
        return asdict(found.measured) if found and found.measured else None

    @property
    def failure(self) -> dict[str, Any] | None:
        """The scenario in which the plant failed in its envelope, as `simulate` takes it."""
        found = self._outcome.confirmation
        failure = found.search.failure if found and found.search else None
        return failure.to_document() if failure else None

    @property
    def notes(self) -> list[str]:
        """What else the verdict's reader should know, such as the damping ratio."""
        return list(self._outcome.notes)

    @property
    def inner_loops(self) -> pd.DataFrame:
        """Each unit's settings, stated or designed, on the rating of one converter."""
        import pandas as pd

        rows = {unit.name: unit.settings for unit in self._design.plant.units}
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("unit")

    @property
    def units(self) -> pd.DataFrame:
        """Each unit's steady share, its use of each limit and, in format 3, its RMS power.

        A scheduled design has `share_down` and `share_up`, and its steady share is the second.
        A machine's `power` is the use of its gate's range, and its RMS power is its turbine's.
        """
        import pandas as pd

        design = self._design
        down, up = design.weights
        rows = {
            unit.name: {"steady_share": share, **unit.usage.limits}
            | {"empty_after_s": unit.usage.empty_after_s}
            for unit, share in zip(design.units, up, strict=True)
        }
        table = pd.DataFrame.from_dict(rows, orient="index", dtype=float).rename_axis("unit")
        if design.is_scheduled:
            table = table.assign(share_down=down, share_up=up)
        if design.problem.format > 2:
            table["rms_power_mw"] = rms_powers_mw(design.task, [unit.m for unit in design.units])
        return table

    @cached_property
    def governors(self) -> pd.DataFrame:
        """The nearest PID settings for each unit with a turbine, as `synth_pid.toml` has them.

        Neither the certificate nor the verdict covers them. `attrs["losses"]` has what they lose.
        """
        import pandas as pd

        from synth.design.pid_loss import has_turbines, nearest_pids
        from synth.workflow.pid_notes import pid_figures, pid_losses, pid_settings

        design = self._design
        found = nearest_pids(design) if has_turbines(design) else None
        fits = found.fits if found else ()
        rows = {x.unit.name: pid_settings(design, x) | pid_figures(x) for x in fits}
        table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("unit")
        table.attrs["losses"] = [loss._asdict() for loss in pid_losses(found)] if found else []
        return table

    @property
    def checks(self) -> pd.DataFrame:
        """The confirmation's checks, with their values and limits."""
        import pandas as pd

        columns = ["name", "value", "limit", "passed", "detail", "remedy"]
        table = pd.DataFrame(self._outcome.to_document()["checks"], columns=columns)
        return table.set_index("name")

    @cached_property
    def figures(self) -> Mapping[str, Figure]:
        """The report's plots by name, as matplotlib figures. Only `run` has those of EMT runs."""
        from synth.report.contents import Contents
        from synth.results.figures import Figures

        return Figures(Contents.of(self._outcome))

    def factor(self, unit: str) -> control.StateSpace:
        """m_k(s), from `total` to `share`."""
        return to_control(self._unit(unit).m, ["total"], ["share"], minimal=True)

    def voltage_factor(self, unit: str) -> control.StateSpace:
        """m_k^v(s), from `total` to `share`."""
        return to_control(self._unit(unit).mv, ["total"], ["share"], minimal=True)

    def controller(self, unit: str) -> control.StateSpace:
        """T_k(s), from (`error_re`, `error_im`) to (`d_epsilon`, `d_omega`).

        A grid-following unit runs its inverse, from the last two to the first. So does a
        machine, whose `d_omega` is its speed, and whose `error_re` is minus the order to its gate.
        """
        inputs, outputs = _ports(own := self._unit(unit), "error_re", "error_im")
        return to_control(own.T, inputs, outputs, minimal=True)

    def voltage_controller(self, unit: str) -> control.StateSpace:
        """T_k^v(s), from `d_v` to (`term_re`, `term_im`)."""
        return to_control(self._unit(unit).Tv, ["d_v"], ["term_re", "term_im"], minimal=True)

    def outer_loop(self, unit: str) -> control.StateSpace:
        """The whole law with its measurement scaling, on the system base.

        From (`d_power_re`, `d_power_im`, `d_v`), where the power is Δς̄ = Δρ − jΔσ, to
        (`d_epsilon`, `d_omega`). In a grid-following unit, power and frequency change places.
        """
        inputs, outputs = _ports(own := self._unit(unit), "d_power_re", "d_power_im")
        return to_control(own.outer_loop, [*inputs, "d_v"], outputs, minimal=True)

    def linearised(self, grid: str | Path | dict[str, Any] = "nine-bus") -> control.StateSpace:
        """The whole system on a grid, from a load or its frequency to speeds and powers."""
        from synth.files.reading import validate
        from synth.problem.scenario import Scenario
        from synth.results.of_linearising import Linearisation

        tables = {"grid": str(grid) if isinstance(grid, Path) else grid, "duration_s": 1}
        return Linearisation(validate(tables, Scenario, "linearised"), self._design, "pcc").system

    def trace(self, run: str = "nine-bus") -> pd.DataFrame:
        """One EMT run of the confirmation, indexed by time. Traces are not stored on disk."""
        from synth.results.of_run import trace_frame

        confirmation = self._outcome.confirmation
        runs = confirmation.runs if confirmation else {}
        if run not in runs:
            known = f"choose from {listed(list(runs), 12)}" if runs else "only `run` makes them"
            raise InputError(f'there is no trace "{run}"; {known}.')
        return trace_frame(runs[run].trace)

    def __repr__(self) -> str:
        return f"<Result {self.verdict}: {self.reason}>"

    def _repr_mimebundle_(self, **_: Any) -> dict[str, str]:
        from synth.report import notebook_html

        return {"text/plain": repr(self), "text/html": notebook_html(self._outcome)}

    @property
    def _design(self) -> Design:
        if self._outcome.design is None:
            raise InputError(f"there is no design: {self.reason}")
        return self._outcome.design

    def _unit(self, name: str) -> UnitDesign:
        units = {unit.name: unit for unit in self._design.units}
        if (name := as_spelled_in(units, name)) not in units:
            raise InputError(f'no unit is named "{name}"; choose from {listed(list(units), 12)}.')
        return units[name]
