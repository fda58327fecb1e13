from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from studies.fleets import random_plant
from synth.design.controllers import summing_to_one
from synth.design.task import Task
from synth.linear.system import System
from synth.units import grid_forming
from synth.units.kind import Unrealisable

TASK = Task.of(random_plant(0, 4))
TARGET = TASK.target
POINTS = np.array([0.1j, -7j, 300j])


def exact_controller(m, target):
    return grid_forming.KIND.outer_law.controller(m, target, TASK.plant.units[0])


@pytest.mark.parametrize("direct", [0.0, 0.2])
def test_the_controller_is_the_target_over_the_factor(direct):
    m = System.of([[-1, 0], [1, -9]], [1, 0], [2, 3], direct)
    found = exact_controller(m, TARGET).rounded()(POINTS)
    np.testing.assert_allclose(found, TARGET.T(POINTS) / m(POINTS), rtol=1e-12)


@pytest.mark.parametrize(
    ("m", "message"),
    [
        (System.gain(0), "infinite"),
        (System.of([[-1, 0], [1, -9]], [1, 0], [0, 3], 0), "not proper"),
    ],
)
def test_a_factor_without_a_proper_controller_is_named(m, message):
    with pytest.raises(Unrealisable, match=message):
        exact_controller(m, TARGET)


@given(st.integers(0, 2**32), st.integers(1, 60))
def test_rounded_factors_add_up_to_exactly_one_and_hardly_move(seed, count):
    random = np.random.default_rng(seed)
    weights = random.normal(size=(count, 2)) * 10.0 ** random.uniform(-6, 0, (count, 1))
    weights[0] += [0, 1] - weights.sum(axis=0)
    factors = [System.of([[-3]], 1, *row) for row in weights]
    rounded = summing_to_one(factors)
    assert sum(Fraction(m.D[0, 0]) for m in rounded) == 1
    assert sum(Fraction(c) for m in rounded for c in m.C.flat) == 0
    for before, after in zip(factors, rounded, strict=True):
        np.testing.assert_allclose(after(POINTS), before(POINTS), atol=1e-12)
