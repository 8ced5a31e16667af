"""The predicted states and inputs as expressions, and the cost and constraints along them."""

from dataclasses import dataclass

import numpy as np

from empc.synth.arrays import Floats
from empc.synth.mpqp.program import MpQP
from empc.synth.problem.formulation.condenser import Condenser
from empc.synth.problem.formulation.description.model import Model
from empc.synth.problem.formulation.description.mpc import Mpc
from empc.synth.problem.formulation.description.stage import StageRows
from empc.synth.problem.formulation.description.target import Target
from empc.synth.problem.formulation.terminal.design import Terminal
from empc.synth.problem.parameters import Layout, Role
from empc.synth.sets import Polytope


@dataclass(frozen=True, eq=False)
class _Path:
    """Expressions at steps 0 to N: the model's state over its input, and r over d.

    Step N has no input, and no row that is imposed there asks for one.
    """

    pairs: list[Floats]
    signals: list[Floats]


def condense(
    mpc: Mpc,
    model: Model,
    layout: Layout,
    target: Target | None,
    stage: list[StageRows],
    terminal: Terminal,
) -> MpQP:
    n, m = model.plant.B.shape
    free = m * mpc.horizon.moves
    condenser = Condenser(free + len(mpc.slacks), len(layout.parameters))
    moves = np.split(condenser.z[:free], mpc.horizon.moves)
    slacks = _add_slacks(condenser, mpc, condenser.z[free:])
    if mpc.has_rates and mpc.horizon.substeps > 1:
        # The output goes one substep's share of the way from the previous input to the first move.
        previous = condenser.theta[layout.where(Role.PREVIOUS_INPUT)]
        output, moves[0] = moves[0], previous + mpc.horizon.substeps * (moves[0] - previous)
        _require_of_inputs(condenser, model, stage, output)
    for age in range(mpc.past_inputs):
        past = condenser.theta[len(model.x) + age * m :][:m]
        _require_of_inputs(condenser, model, [g for g in stage if g.key == "input"], past)

    signals = _signals(condenser, layout, mpc.horizon.prediction)
    steady = target.steady if target else np.zeros((n + m, len(signals[0])))
    path = _predict(mpc, model, steady, terminal.gain, condenser.theta[:n], moves, signals)
    errors = [pair - steady @ p for pair, p in zip(path.pairs, signals, strict=True)]
    for error in errors[:-1]:
        condenser.penalise(error, model.weight)
    condenser.penalise(errors[-1][:n], terminal.cost)

    _add_stage(condenser, path, stage, slacks.get("state"))
    if terminal.set is not None:
        end = np.vstack([path.pairs[-1][:n], signals[-1]])[: terminal.set.A.shape[1]]
        _require(condenser, terminal.set, end, slacks.get("terminal"))
    if (preview := mpc.problem.preview) and preview.mode == "ramp":
        covered = Polytope.box(preview.d_min, preview.d_max)
        _require(condenser, covered, signals[-1][len(mpc.tracked) :])
    if target:
        _require(condenser, target.cuts, signals[-1])
    low, high = layout.ranges
    return condenser.finish(
        low, high, tuple(p.name for p in layout.parameters), mpc.plant.input_names
    )


def _add_slacks(condenser: Condenser, mpc: Mpc, variables: Floats) -> dict[str, Floats]:
    slacks = {key: row[None] for key, row in zip(mpc.slacks, variables, strict=True)}
    linear = mpc.problem.soft.linear if mpc.problem.soft else 0.0
    for key, slack in slacks.items():
        condenser.penalise(slack + linear / 2 * condenser.one, np.array([[mpc.slacks[key]]]))
        # A square alone never gains from a negative slack, and the row would only add regions.
        if linear:
            condenser.require(-slack, np.zeros(1))
    return slacks


def _signals(condenser: Condenser, layout: Layout, steps: int) -> list[Floats]:
    references, known, slope = (
        condenser.theta[layout.where(role)] for role in (Role.REFERENCE, Role.MEASURED, Role.SLOPE)
    )
    if slope.size:
        ahead = [known + step * layout.dt * slope for step in range(steps)]
    else:
        ahead = np.split(known, layout.preview_steps)
    return [np.vstack([references, ahead[min(k, len(ahead) - 1)]]) for k in range(steps + 1)]


def _predict(
    mpc: Mpc,
    model: Model,
    steady: Floats,
    gain: Floats | None,
    state: Floats,
    moves: list[Floats],
    signals: list[Floats],
) -> _Path:
    plant, horizon = model.plant, mpc.horizon
    push = model.G if plant.F is None else np.hstack([model.G, plant.F])
    planned = [
        u for u, steps in zip(moves, horizon.move_lengths, strict=True) for _ in range(steps)
    ]
    pairs = []
    for step, signal in enumerate(signals[:-1]):
        u = planned[min(step, len(planned) - 1)]
        if step >= len(planned) and horizon.tail == "lqr" and gain is not None:
            steady_state, steady_input = np.split(steady @ signal, [len(state)])
            u = steady_input + gain @ (state - steady_state)
        pairs.append(np.vstack([state, u]))
        state = plant.A @ state + plant.B @ u + push @ signal
    return _Path([*pairs, np.vstack([state, 0 * moves[0]])], signals)


def _add_stage(
    condenser: Condenser, path: _Path, stage: list[StageRows], slack: Floats | None
) -> None:
    for step, pair in enumerate(path.pairs):
        for group in (group for group in stage if step in group.steps):
            if slack is None or not group.on_state:
                _require(condenser, group.rows, pair)
                continue
            # A violation that no move can mend would buy slack for every other row.
            mendable = np.asarray((group.rows.A @ pair @ condenser.z.T).any(axis=1))
            _require(condenser, group.rows.rows(mendable), pair, slack)


def _require_of_inputs(
    condenser: Condenser, model: Model, stage: list[StageRows], u: Floats
) -> None:
    for group in stage:
        if group.key in ("u_min, u_max", "input") and 0 in group.steps:
            _require(condenser, group.rows, model.move.T @ u)


def _require(condenser: Condenser, rows: Polytope, v: Floats, slack: Floats | None = None) -> None:
    give = 0.0 if slack is None else np.where(rows.b == 0, 1.0, abs(rows.b))[:, None] * slack
    condenser.require(rows.A @ v - give, rows.b)
