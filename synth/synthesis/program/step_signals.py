"""What each unit delivers of a step, as expressions in the unknown factors."""

from collections.abc import Callable
from typing import Any

import numpy as np

from synth.design.rules import reactive_factors
from synth.design.usage import StepShares
from synth.linear.response import running_integral
from synth.linear.system import Array
from synth.problem.disturbance import Step
from synth.synthesis.program.expressions import rows_of
from synth.synthesis.program.limits import Delivery, interval_edges_s
from synth.synthesis.program.unknowns import Program


class StepSignals:
    """Δς̄_k = m_k·Δς̄ + (m_k − m_k^v)·T_des^v·Δv, in fair shares of the step."""

    def __init__(self, program: Program, step: Step) -> None:
        self._program, self._one = program, program.basis.factor(program.basis.constant)
        self._fixed = reactive_factors(program.task) if program.voltage == "by rating" else []
        self._response = StepShares(program.task, [self._one, *self._fixed], step)
        self.step, self.time_s = step, self._response.time_s

    @property
    def on_the_basis(self) -> Array:
        """A step of size one, on each of the basis' outputs."""
        return np.asarray(self._response.filtered(self._one) / abs(self.step.power_mva))

    def of(
        self, linear: Callable[[Array], Array], units: Array | None = None, is_limited: bool = True
    ) -> Any:
        """A linear function of each signal, for these of the program's units or for all.

        It is the signal that limits are on, or else the power.
        """
        program, scheduling = self._program, self._program.task.scheduling
        units = np.arange(len(program.rows)) if units is None else units
        weights = rows_of(program.at_the_sources if is_limited else program.weights, units)
        own = self._by_the_factors(linear, units, weights)
        if program.changes is None or not scheduling:
            return own
        moved = self._response.transferred_mw(scheduling.lag_s) / abs(self.step.power_mva)
        return own + rows_of(program.changes, units) @ linear(moved)

    def _by_the_factors(self, linear: Callable[[Array], Array], units: Array, weights: Any) -> Any:
        program, response, size_mva = self._program, self._response, abs(self.step.power_mva)
        step = self.on_the_basis
        if program.voltage == "tied":
            return weights @ linear(step)
        term = response.filtered(self._one, voltage_term=True) / size_mva
        if self._fixed:
            each = [response.voltage_part_mva(self._fixed[k]) for k in program.rows[units]]
            fair_mva = size_mva * program.task.plant.shares[program.rows[units], None]
            return weights @ linear(step + term) - linear(np.array(each) / fair_mva)
        return weights @ linear(step + term) - rows_of(program.voltage_weights, units) @ linear(
            term
        )

    def samples(self, per_decade: int) -> Array:
        """The positions of times that are spread evenly on a logarithmic axis."""
        edges_s = interval_edges_s(self.step.horizon_s, per_decade)
        return np.asarray(np.searchsorted(self.time_s, edges_s * (1 - 1e-9)))

    def delivery(self, samples_per_decade: int = 12) -> Delivery:
        edges = self.samples(samples_per_decade)
        edges_s, samples = self.time_s[edges], np.append(edges, -1)

        def drawn(rows: Array) -> Array:
            return running_integral(rows.real[:, :-1], self.time_s)[:, edges]

        # With these, the voltage term of an active step is 0.
        is_active = self._program.voltage in ("tied", "by rating") and not self.step.reactive_mvar
        return Delivery(
            edges_s,
            active=self.of(lambda rows: rows.real[:, samples]),
            reactive=None if is_active else self.of(lambda rows: rows.imag[:, samples]),
            mean_active=self.of(lambda rows: np.diff(drawn(rows)) / np.diff(edges_s)),
            drawn=self.of(lambda rows: drawn(rows)[:, 1:]),
        )
