"""The time step, and the constants of the integration rule.

Inductors and capacitors follow the implicit midpoint rule. It is A-stable and of second order, and
a node that only inductors meet has no memory in it, so that node's voltage cannot ring. The rule
is prewarped to make the steady state at nominal frequency exact: with a = ω_b·h/2, a state x is
kept as its `history` x/cos a, and its value y at the middle of the step solves

    (y − history)/tan a = (dy/dt)/ω_b,    after which    history ← 2y − history.

Taking history ← y/cos a instead gives half a step of backward Euler with the same matrix and the
same steady state. A few of those after each switching remove what is too fast for the step.
"""

import cmath
import math
from typing import NamedTuple

DAMPED_STEPS = 2


class Clock(NamedTuple):
    step_s: float
    nominal_rad_s: float
    half_turn: complex  # of the nominal frame, in half a step
    carry: float  # 1/tan a: turns a reactance or susceptance into the weight of its history


def make_clock(step_s: float, nominal_rad_s: float) -> Clock:
    angle = nominal_rad_s * step_s / 2
    return Clock(step_s, nominal_rad_s, cmath.exp(1j * angle), 1 / math.tan(angle))
