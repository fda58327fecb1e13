from dataclasses import replace

import numpy as np
import pytest

from studies.fleets import random_plant, with_step_at
from synth.certificate.search.issue import certify
from synth.confirmation import confirm
from synth.design.model import Design
from synth.design.task import Task
from synth.synthesis import synthesise
from synth.synthesis.program.basis import Basis
from synth.synthesis.program.unknowns import Program, Solution
from synth.synthesis.rounds import first_cycles
from synth.synthesis.rounds.first_cycles import FirstCycles


@pytest.mark.parametrize("moved", ["weights", "voltage_weights"])
def test_sensitivities_match_a_finite_difference(moved):
    problem, basis = random_plant(0, 4, disturbance={"reactive_mvar": 15}), Basis.spread(2, 1, 30)
    program = Program(Task.of(problem), basis, "free")
    by_rating = np.tile(basis.constant, (4, 1))
    change = 1e-3 * np.random.default_rng(0).normal(size=by_rating.shape)
    before = Solution(basis, "free", by_rating, by_rating, 0.0)
    after = replace(before, **{moved: by_rating + change - program.shares @ change})
    program.weights.value, program.voltage_weights.value = after.weights, after.voltage_weights

    def drawn(near):
        design = Design.from_factors(program.task, *near.factors(program.task))
        cycles = FirstCycles(design, near)
        measured = np.diff(cycles._drawn_mj[:, first_cycles._EDGES]) / program.shares[:, None]
        return measured, cycles._taken(program, np.ones((4, 1))).value

    (start, predicted), (end, _) = drawn(before), drawn(after)
    np.testing.assert_allclose(predicted, end, atol=0.01 * np.abs(end - start).max())


def test_leaving_room_saves_a_link_that_the_plain_optimum_drains():
    def confirmation(**options):
        tables = {"design": {"order": 7} | options, "disturbance": {"horizon_s": 5}}
        problem = with_step_at(random_plant(0, 4, **tables), 0.8)
        return confirm(design := synthesise(problem), certify(design, in_full=False))

    assert "dc link" in confirmation(network_aware=False).reason
    assert confirmation().verdict == "confirmed"
