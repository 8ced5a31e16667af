"""The steps from a problem to its mpQP."""

from dataclasses import dataclass

import numpy as np

from empc.synth.arrays import Floats
from empc.synth.errors import InputError
from empc.synth.mpqp.program import MpQP
from empc.synth.options import Limits
from empc.synth.problem.formulation.condenser import Condenser, output_limits
from empc.synth.problem.formulation.dynamics import DiscretePlant, check_stabilisable, discretise
from empc.synth.problem.formulation.polyhedron import Polyhedron
from empc.synth.problem.formulation.prediction import add_constraints, add_cost, predict
from empc.synth.problem.formulation.sizes import check_size
from empc.synth.problem.formulation.stage import bound_arrays, stage_constraints
from empc.synth.problem.formulation.terminal import design_terminal
from empc.synth.problem.tables.constraints import Constraints
from empc.synth.problem.tables.cost import Cost
from empc.synth.problem.tables.horizon import Horizon
from empc.synth.problem.tables.plant import Plant
from empc.synth.problem.tables.problem import Problem
from empc.synth.problem.tables.raw import RawMpQP

# Rounding H moves the optimum by about its condition number times 1e-16: here by a millionth.
_WORST_CONDITION = 1e10


@dataclass(frozen=True, eq=False)
class Formulation:
    """The mpQP and, for MPC, what went into it. All is in the user's units.

    For MPC, θ is the state and z holds the moves in order.
    `terminal_gain` is K in u = Kx, where the terminal cost or set rests on one.
    """

    mpqp: MpQP
    terminal_set: Polyhedron | None = None
    plant: DiscretePlant | None = None
    terminal_cost: Floats | None = None
    terminal_gain: Floats | None = None


def formulate(problem: Problem) -> Formulation:
    """Reduce a problem to an mpQP, or raise InputError."""
    match problem:
        case Problem(mpqp=RawMpQP() as raw):
            return _from_raw(raw, problem.limits)
        case Problem(
            plant=Plant() as plant,
            cost=Cost() as cost,
            constraints=Constraints() as constraints,
            horizon=Horizon() as horizon,
        ):
            # Overflow is reported from the results, with its remedy.
            with np.errstate(over="ignore", invalid="ignore"):
                return _from_mpc(plant, cost, constraints, horizon, problem.limits)
    raise InputError("the problem lacks a table", "Make it with Problem(...), which checks it.")


def _from_raw(raw: RawMpQP, limits: Limits) -> Formulation:
    variables, parameters, rows = len(raw.H), len(raw.parameter_names), len(raw.b)
    check_size(limits, "parameters", parameters, "Use fewer")
    check_size(limits, "variables", variables, "Use fewer")
    check_size(limits, "constraints", rows, "Use fewer")
    H, A, b = np.array(raw.H), np.array(raw.A), np.array(raw.b)
    B = np.array(raw.B) if raw.B else np.zeros((rows, parameters))
    f = np.array(raw.f) if raw.f else np.zeros(variables)
    if not _is_well_conditioned(H):
        raise InputError(
            "is too close to singular for an accurate optimum",
            "Add a little to its diagonal.",
            key="mpqp.H",
        )
    theta_min, theta_max = bound_arrays(raw.theta_min, raw.theta_max, parameters)
    output_min, output_max = output_limits(A, b, B, len(raw.output_names))
    return Formulation(
        MpQP(
            H=(H + H.T) / 2,
            f=f,
            F=np.array(raw.F),
            A=A,
            b=b,
            B=B,
            theta_min=theta_min,
            theta_max=theta_max,
            output_min=output_min,
            output_max=output_max,
            parameter_names=raw.parameter_names,
            output_names=raw.output_names,
        )
    )


def _from_mpc(
    table: Plant, cost: Cost, constraints: Constraints, horizon: Horizon, limits: Limits
) -> Formulation:
    states, inputs = table.state_names, table.input_names
    variables = len(inputs) * horizon.moves
    check_size(limits, "parameters", len(states), "Use a model with fewer states")
    check_size(limits, "variables", variables, "Shorten horizon.control")
    stage = stage_constraints(table, constraints, horizon)
    rows = sum(len(group.rows) * len(group.steps) for group in stage)
    check_size(limits, "constraints", rows, "Shorten horizon.prediction")

    plant = discretise(table)
    check_stabilisable(plant, np.array(cost.R), states)
    terminal = design_terminal(plant, cost, constraints, stage, limits)
    if terminal.set is not None:
        rows += len(terminal.set)
        check_size(limits, "constraints", rows, "Shorten horizon.prediction")

    condenser = Condenser(variables, len(states))
    prediction = predict(plant, horizon, condenser.theta, condenser.z)
    add_cost(condenser, prediction, cost, terminal.cost)
    add_constraints(condenser, prediction, stage, terminal.set)
    mpqp = condenser.finish(*_state_range(constraints, len(states)), states, inputs)
    finite = all(np.isfinite(matrix).all() for matrix in (mpqp.H, mpqp.F, mpqp.A, mpqp.B))
    if not finite or not _is_well_conditioned(mpqp.H):
        raise InputError(
            "the cost over this horizon is too ill-conditioned for an accurate optimum",
            "Shorten the horizon or raise cost.R. Set plant.discretize if A is in continuous time.",
            key="horizon.prediction",
        )
    return Formulation(mpqp, terminal.set, plant, terminal.cost, terminal.gain)


def _state_range(constraints: Constraints, size: int) -> tuple[Floats, Floats]:
    x_min, x_max = bound_arrays(constraints.x_min, constraints.x_max, size)
    theta_min, theta_max = bound_arrays(constraints.theta_min, constraints.theta_max, size)
    return np.maximum(x_min, theta_min), np.minimum(x_max, theta_max)


def _is_well_conditioned(H: Floats) -> bool:
    unit = np.sqrt(np.abs(np.diag(H)))
    eigenvalues = np.linalg.eigvalsh(H / unit / unit[:, None])
    return bool(eigenvalues[0] * _WORST_CONDITION > eigenvalues[-1])
