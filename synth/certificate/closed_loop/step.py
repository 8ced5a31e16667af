"""All that one step must meet, as inequalities in the scaled measurement q and the output words û.

Each requirement on the true state x, the input u and the next state x⁺ = Ax + Bu + Ew + drift is

    now·x + on_input·u + then·x⁺ ≤ bound.

With a = now + then·A and b = on_input + then·B, that is a·x + b·u + then·(Ew + drift) ≤ bound.
The words stand for x + e = middle + half∘q, with |e| ≤ error, and for u = offsets + steps∘û. So it
holds for every w and e if

    (a∘half)·q + (b∘steps)·û ≤ bound − a·middle − b·offsets − disturbance − |a|·error,

where `disturbance` is the largest then·(Ew + drift). `rounding` is taken off too, for these sums.
The next measurement's error is already in the bounds that come from `true_states`.
"""

from dataclasses import dataclass

import numpy as np

from empc.base.arrays import Bools, Floats
from empc.synth.certificate.closed_loop.feedback import feedback_error
from empc.synth.description.disturbed import DisturbedPlant
from empc.synth.fixed.controller import FixedController
from empc.synth.fixed.words import WordFormat, ends_of

# Covers the rounding of a sum of a few hundred products, relative to the size of its terms.
ROUNDING = 1e-13


@dataclass(frozen=True, eq=False)
class StepConstraints:
    """`rows` (constraints, n + m + 1) hold the last inequality above, each with a positive factor.

    `now` and `then` (constraints, n) are the requirement's coefficients on x and x⁺.
    """

    rows: Floats
    now: Floats
    then: Floats


def spans(formats: tuple[WordFormat, ...]) -> tuple[Floats, Floats]:
    """The middle and half the width of each range."""
    middle, half = np.array([(f.offset, f.span / 2) for f in formats]).T
    return middle, half


def measurement_error(loop: DisturbedPlant, controller: FixedController) -> Floats:
    """The bound on |e| for each state: the noise, half a step, and the conversions' rounding.

    A signal is its word, so it has none.
    """
    middle, half = spans(controller.parameters)
    steps = np.array([f.lsb for f in controller.parameters])
    error: Floats = loop.noise + steps / 2 + ROUNDING * (abs(middle) + half)
    error += feedback_error(controller)
    error[list(loop.signals)] = 0
    return error


def true_states(
    measured: Floats, loop: DisturbedPlant, controller: FixedController
) -> tuple[Floats, Floats]:
    """A and b of the states whose every measurement meets the scaled rows `measured`.

    r·q ≤ s for all |e| ≤ error is A·x ≤ s + A·middle − |A|·error, with A = r/half.
    """
    middle, half = spans(controller.parameters)
    A = measured[:, :-1] / half
    return A, measured[:, -1] + A @ middle - abs(A) @ measurement_error(loop, controller)


def step_constraints(
    measured: Floats, loop: DisturbedPlant, controller: FixedController
) -> StepConstraints:
    """The next measurement meets `measured`, and the constraints hold.

    A constraint with an input applies to this step, and any other to the next state. Each is
    affine in the plant, so it holds for a blend of the loop's vertices if it holds for them all.
    """
    if loop.vertices:
        each = [step_constraints(measured, vertex, controller) for vertex in loop.vertices]
        rows, now, then = map(np.vstack, zip(*((s.rows, s.now, s.then) for s in each), strict=True))
        distinct = np.unique(rows, axis=0, return_index=True)[1]
        return StepConstraints(rows[distinct], now[distinct], then[distinct])
    n, m = loop.B.shape
    # A row on the signals alone is assumed, not proved.
    on_state = np.delete(measured[:, :-1], loop.signals, axis=1).any(axis=1)
    boundary, boundary_bound = true_states(measured[on_state], loop, controller)
    needed = ~_kept_by_clamp(loop, controller)
    G, has_input = loop.G[needed], loop.involves_input[needed, None]
    now = np.vstack([np.zeros_like(boundary), G[:, :n] * has_input])
    then = np.vstack([boundary, G[:, :n] * ~has_input])
    on_input = np.vstack([np.zeros((len(boundary), m)), G[:, n:]])
    bound = np.append(boundary_bound, loop.g[needed])

    middle, half = spans(controller.parameters)
    offsets, output_half = spans(controller.outputs)
    error = measurement_error(loop, controller)
    a, b = now + then @ loop.A, on_input + then @ loop.B
    disturbance = (then @ loop.E * loop.worst_disturbance(then)).sum(axis=1) + then @ loop.drift

    # Bounds on the magnitudes of x, u, w and x⁺, and from those on the terms of each sum.
    x, u = abs(middle) + half + error, abs(offsets) + output_half
    w = np.maximum(abs(loop.w_min), abs(loop.w_max))
    next_x = x + abs(loop.A) @ x + abs(loop.B) @ u + abs(loop.E) @ w + abs(loop.drift)
    rounding = ROUNDING * (abs(bound) + abs(now) @ x + abs(on_input) @ u + abs(then) @ next_x)
    c = bound - a @ middle - b @ offsets - disturbance - abs(a) @ error - rounding

    steps = np.array([f.lsb for f in controller.outputs])
    length = abs(a) @ half + abs(b) @ output_half
    rows = np.column_stack([a * half, b * steps, c]) / np.where(length > 0, length, 1)[:, None]
    return StepConstraints(rows, now, then)


def _kept_by_clamp(loop: DisturbedPlant, controller: FixedController) -> Bools:
    """The input limits that every output word keeps. They may do so with nothing to spare."""
    low, high = ends_of(controller.outputs)
    on_input = loop.G[:, len(loop.A) :]
    coefficient = np.where(loop.limits_input, on_input.sum(axis=1), 1)
    which, limit = abs(on_input).argmax(axis=1), loop.g / coefficient
    kept = np.where(coefficient > 0, high[which] <= limit, low[which] >= limit)
    return np.asarray(loop.limits_input & kept)
