"""Robust MPC by constraint tightening (Chisci, Rossiter and Zappa 2001).

The QP plans from the measurement q, which moves as q⁺ = Aq + Bu + d. The *lumped* disturbance d ∈ D
holds Ew, the measurement errors e⁺ − Ae, and B times the controller's arithmetic error. Under u =
Kq, the plan's error at step k lies in the *tube* Rₖ = Σ_{j<k} (A + BK)ʲ·D. Constraints that are
tightened by the tube keep the corrected plan feasible one step later, and so for ever.
"""

from dataclasses import dataclass, replace

import numpy as np

from empc.base.arrays import Floats
from empc.base.errors import InputError, MissingRangeError
from empc.base.wording import either
from empc.synth.description.deployed import Deployment, Formats
from empc.synth.description.describe import Description
from empc.synth.description.disturbed import DisturbedPlant
from empc.synth.description.dynamics import DiscretePlant
from empc.synth.description.mpc import Mpc
from empc.synth.description.stage_constraints import RANGE, StageRows
from empc.synth.description.uncertain import required_ranges
from empc.synth.fixed.words import WordFormat, word_limit
from empc.synth.problem import Disturbance
from empc.synth.rounding.formats import output_bits
from empc.synth.sets import Polytope, Zonotope
from empc.synth.terminal.design import Terminal

# Rounding errs by half a step. The rest is slack in every direction, which the proof's own
# rounding needs.
_ROUNDING_STEPS = 0.55
_NARROW_W = "narrow disturbance.w_min and w_max"
_LESS_NOISE = "reduce disturbance.noise"


@dataclass(frozen=True, eq=False)
class Tightening:
    """The stage constraints before the tube is subtracted, and the disturbance set D.

    A nominal design has the given constraints and D = {Ew}, which only its terminal set allows for.
    `shrink_remedy` tells the user how to shrink the largest part of D. A robust design's `errors`
    bound those of the measurements, then those of the outputs, and D is for its `deployment`.
    """

    stage: list[StageRows]
    disturbance: Zonotope | None
    tightens: bool = False
    shrink_remedy: str = ""
    errors: Floats | None = None
    deployment: Deployment | None = None


def tightening_for(
    described: Description, physical: DisturbedPlant | None, spare_noise: Floats | None = None
) -> Tightening:
    """For a robust design, count rounding, noise and the tolerance among the disturbances.

    `spare_noise` is a further error of each of the plant's states, as the controller sees them.
    """
    mpc = described.mpc
    if physical is None:
        return Tightening(described.stage, None)
    if not mpc.problem.is_robust:
        remedy = _NARROW_W if physical.E.size else ""
        return Tightening(described.stage, physical.disturbance_set, shrink_remedy=remedy)
    (n, m), precision = physical.B.shape, mpc.problem.precision
    low, high = np.array(described.layout.ranges)[:, :n]
    ranges = Polytope.box(low, high).preimage(np.eye(n, n + m))
    ends = _ends(described, physical, ranges)
    deployment = Deployment(described, physical, _planned_formats(described, ends))
    plant, stage, width = deployment.plant, deployment.stage(), ends[1] - ends[0]
    e = plant.noise + _ROUNDING_STEPS * width[:n] / (2 * word_limit(precision.input_bits))
    if spare_noise is not None:
        e[: len(spare_noise)] += spare_noise
    largest = np.append(e, precision.tolerance * width[n:])
    errors = Zonotope.box(-largest, largest)

    tightened = []
    for group in stage:
        # The clamp keeps an input's own limits. A row on the state alone needs no margin here: it
        # holds for every possible measurement, and the true state is one of them.
        A, b = group.rows.A, group.rows.b
        unclamped = A[:, n:].any(axis=1) & (np.count_nonzero(A, axis=1) > 1)
        tightened.append(replace(group, rows=Polytope(A, b - unclamped * errors.support(A))))

    # A measurement must fit its number format, so the range of θ is a constraint too.
    known = {(*row, bound) for row, bound in zip(plant.G.tolist(), plant.g, strict=True)}
    # An integral stops there by itself.
    ranges = ranges.rows(np.flatnonzero(ranges.A[:, : n - len(mpc.integrated)].any(axis=1)))
    new = [(*row, bound) not in known for row, bound in zip(ranges.A, ranges.b, strict=True)]
    steps = range(1, mpc.horizon.prediction + 1)
    tightened.append(StageRows(ranges.rows(np.flatnonzero(new)), steps, RANGE))
    tightened += _on_past_inputs(mpc, tightened, steps)
    remedy = _shrink_remedy(deployment, largest, width[:n])
    lumped = lumped_disturbance(plant, largest)
    return Tightening(tightened, lumped, True, remedy, largest, deployment)


def _planned_formats(described: Description, ends: Floats) -> Formats:
    """`ends` are those of (ξ, u). No controller for this precision has coarser steps."""
    mpc, layout, n = described.mpc, described.layout, len(described.augmented.names)
    bits = mpc.problem.precision.input_bits
    if mpc.problem.observer:
        required_ranges(described, "a robust design with an observer")
    spans = np.hstack([ends[:, :n], np.array(layout.ranges)[:, n:]]).T.tolist()
    parameters = tuple(
        WordFormat.spanning(entry.name, low, high, bits)
        for entry, (low, high) in zip(layout.parameters, spans, strict=True)
    )
    outputs = tuple(
        WordFormat.spanning(name, low, high, output_bits(mpc.problem.precision))
        for name, (low, high) in zip(mpc.plant.input_names, ends[:, n:].T.tolist(), strict=True)
    )
    rounding = [parameters[k].lsb / 2 for k in described.input_stage.estimated]
    return Formats(parameters, outputs, bits, np.array(rounding))


def lumped_disturbance(plant: DisturbedPlant, errors: Floats) -> Zonotope:
    """D, where `errors` bound those of the measurements, then those of the outputs."""
    e, both = errors[: len(plant.A)], Zonotope.box(-errors, errors)
    carried: Zonotope = np.hstack([-plant.A, plant.B]) @ both
    return plant.disturbance_set + Zonotope.box(-e, e) + carried


def _shrink_remedy(deployment: Deployment, errors: Floats, widths: Floats) -> str:
    """`errors` are those of the measurements, then those of the outputs."""
    n, plant, mpc = len(widths), deployment.plant, deployment.described.mpc
    problem, given = mpc.problem, mpc.problem.disturbance or Disturbance()
    narrow_d = "narrow " + (
        "observer.disturbance_min and disturbance_max"
        if mpc.added_range.size
        else "preview.d_min and d_max"
    )
    spread = np.eye(n) + abs(plant.A)
    parts = {
        _NARROW_W: abs(plant.E) @ np.maximum(abs(plant.w_min), abs(plant.w_max)),
        _LESS_NOISE: spread @ plant.noise,
        "raise precision.input_bits": spread @ (errors[:n] - plant.noise),
        "lower precision.tolerance": abs(plant.B) @ errors[n:],
        narrow_d: abs(deployment.measured_effect.generators).sum(axis=1),
    }
    largest = max(parts, key=lambda remedy: float((parts[remedy] / widths.clip(min=1e-200)).max()))
    if largest in (_NARROW_W, _LESS_NOISE) and (
        problem.observer or problem.io or given.sensor_error
    ):
        # All these are mixed into those two parts.
        causes = {
            narrow_d: mpc.estimated,
            _NARROW_W: given.w_min,
            _LESS_NOISE: given.noise,
            "reduce disturbance.sensor_error": given.sensor_error,
            "use converters with more counts": problem.io,
            "tune the observer, or add a sensor": problem.observer,
        }
        return "; ".join(remedy for remedy, is_used in causes.items() if is_used)
    return largest


def _on_past_inputs(mpc: Mpc, stage: list[StageRows], steps: range) -> list[StageRows]:
    """The QP refuses past inputs that break `constraints.input`, so each move must leave room."""
    n, m = len(mpc.plant.state_names), len(mpc.plant.input_names)
    axes = np.eye(n + m * (mpc.past_inputs + 1))
    *past, move = np.split(axes[n:], mpc.past_inputs + 1)
    return [
        StageRows(group.rows.preimage(move.T @ earlier), steps, group.key)
        for group in stage
        if group.key == "input"
        for earlier in past
    ]


def tighten(
    mpc: Mpc, plant: DiscretePlant, tightening: Tightening, terminal: Terminal
) -> tuple[list[StageRows], Polytope | None]:
    """The rows that the plan obeys at each step, and those on its last state.

    A stage row a·(ξ, u) ≤ b at step k loses max a·(e, Ke) over e ∈ Rₖ from its b. The terminal set
    becomes its Pontryagin difference with R_N. Raises InputError if nothing is left.
    """
    (n, m), steps, lumped = plant.B.shape, mpc.horizon.prediction, tightening.disturbance
    if not tightening.tightens or lumped is None or terminal.gain is None:
        return tightening.stage, terminal.set
    if mpc.constraints.terminal == "control-invariant" and terminal.set is not None:
        # From anywhere in that set some input leads back into it, so only x₁ needs a margin.
        first = (terminal.set - lumped).preimage(np.eye(n, n + m))
        return [
            *without_tube(plant, tightening, lumped, steps),
            StageRows(first, [1], "terminal"),
        ], None

    tubes = _tubes(plant, terminal.gain, lumped, steps)
    imposed = _minus_tubes(tightening, tubes)
    if terminal.set is None:
        return imposed, None
    # A tracking set also has the references, which stay as they are.
    last = terminal.set - np.eye(terminal.set.dimension, n) @ np.eye(n, n + m) @ tubes[-1]
    if last.is_flat():
        given = not isinstance(mpc.constraints.terminal, str)
        other = 'set constraints.terminal = "lqr"' if given else "widen the constraints"
        raise _tightened_to_nothing(
            "the terminal set", steps, either(tightening.shrink_remedy, other)
        )
    return imposed, last


def without_tube(
    plant: DiscretePlant, tightening: Tightening, lumped: Zonotope, steps: int
) -> list[StageRows]:
    """The stage rows for a plan that allows only for the centre of D."""
    (n, m), drift = plant.B.shape, Zonotope(lumped.centre, lumped.generators[:, :0])
    return _minus_tubes(tightening, _tubes(plant, np.zeros((m, n)), drift, steps))


def _tubes(plant: DiscretePlant, K: Floats, lumped: Zonotope, steps: int) -> list[Zonotope]:
    """How far state and input can be from the plan at steps 0 to N."""
    tubes = [Zonotope.origin(len(plant.A))]
    for _ in range(steps):
        tubes.append((plant.A + plant.B @ K) @ tubes[-1] + lumped)
    return [np.vstack([np.eye(len(plant.A)), K]) @ tube for tube in tubes]


def _minus_tubes(tightening: Tightening, tubes: list[Zonotope]) -> list[StageRows]:
    imposed = []
    for step, tube in enumerate(tubes):
        for group in tightening.stage:
            if step in group.steps and len(group.rows):
                rows = group.rows - tube
                if rows.is_empty():
                    remedy = either(tightening.shrink_remedy, "widen those limits")
                    raise _tightened_to_nothing(group.key, step, remedy)
                imposed.append(replace(group, rows=rows, steps=[step]))
    return imposed


def _tightened_to_nothing(what: str, step: int, remedy: str) -> InputError:
    return InputError(
        f"by step {step} the tightening for disturbances and errors leaves no room in {what}",
        remedy,
        key="disturbance",
    )


def _ends(described: Description, plant: DisturbedPlant, ranges: Polytope) -> Floats:
    """The rows (low, high) of a box that holds the range of each entry of ξ, and of each input.

    `ranges` is a box in (x, u). Where neither it nor an input's limits give an end, the format
    follows the feasible set, which does not exist yet. A looser problem stands in for it.
    """
    mpc, names = described.mpc, described.augmented.names
    (n, m), constraints = plant.B.shape, Polytope(plant.G, plant.g)
    low, high = (ranges & constraints.rows(plant.limits_input)).bounds()
    if not np.isfinite([low, high]).all():
        steps = min(mpc.horizon.prediction, 2 * n)
        state, *moves = np.split(np.eye(n + m * steps), range(n, n + m * steps, m))
        plans = ranges.preimage(np.eye(n + m, n + m * steps))
        drift = np.zeros(n)
        for step, move in enumerate([*moves, 0 * moves[0]]):
            rows = constraints if step < steps else constraints.rows(~plant.involves_input)
            plans &= Polytope(rows.A @ np.vstack([state, move]), rows.b - rows.A[:, :n] @ drift)
            state, drift = plant.A @ state + plant.B @ move, plant.A @ drift + plant.drift
        if plans.is_empty():
            raise InputError(
                "the feasible set is empty: no state meets all the constraints",
                "Widen those that contradict each other or the plant.",
                key="constraints",
            )
        axes = np.eye(n + m, n + m * steps)
        low = np.where(np.isfinite(low), low, -plans.support(-axes))
        high = np.where(np.isfinite(high), high, plans.support(axes))

    for k in np.flatnonzero(~np.isfinite(high - low))[:1]:
        stem, name = ("theta", names[k]) if k < n else ("u", mpc.plant.input_names[k - n])
        raise MissingRangeError(
            f"{name} has no range, and a robust design needs one to bound its rounding error",
            f"Give it finite {stem}_min and {stem}_max.",
            key=f"constraints.{stem}_{'max' if np.isfinite(low[k]) else 'min'}",
        )
    return np.array([low, high])
