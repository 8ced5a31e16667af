"""The steps from a problem to its mpQP."""

from dataclasses import dataclass, replace

import numpy as np

from empc.synth.arrays import Floats
from empc.synth.errors import InputError
from empc.synth.loop import Loop
from empc.synth.mpqp.program import MpQP
from empc.synth.options import Limits
from empc.synth.problem.formulation.combinations import check_combination
from empc.synth.problem.formulation.condenser import output_limits
from empc.synth.problem.formulation.description.describe import describe
from empc.synth.problem.formulation.description.dynamics import DiscretePlant
from empc.synth.problem.formulation.description.model import Model
from empc.synth.problem.formulation.description.mpc import Mpc
from empc.synth.problem.formulation.description.stage import (
    StageRows,
    bound_arrays,
)
from empc.synth.problem.formulation.prediction import condense
from empc.synth.problem.formulation.robust.loop import loop_of
from empc.synth.problem.formulation.robust.tightening import allow_for_errors, tighten
from empc.synth.problem.formulation.sizes import check_size
from empc.synth.problem.formulation.terminal.design import design_terminal
from empc.synth.problem.formulation.terminal.family import FamilyFigures, for_family
from empc.synth.problem.formulation.terminal.regulator import regulator_of
from empc.synth.problem.formulation.terminal.tracking_set import tracking_set
from empc.synth.problem.parameters import Layout
from empc.synth.problem.tables.problem import Problem
from empc.synth.problem.tables.raw import RawMpQP
from empc.synth.sets import Polytope

# Rounding H moves the optimum by about its condition number times 1e-16: here by a millionth.
_WORST_CONDITION = 1e10


@dataclass(frozen=True, eq=False)
class Formulation:
    """The mpQP and, for MPC, what went into it. All is in the user's units.

    For MPC, `layout` says what θ holds, and z holds the output, the later moves, then any slacks.
    `plant` is the physical plant, without its delay. `model` adds the controller's memory; its
    state leads θ, and the terminal cost and gain (K in u = Kx) act on it. So does the terminal
    set, which for tracking goes on to the references and the measured disturbances.
    `stage` holds the constraints as the user gave them, and `terminal_set` is not tightened either.
    `loop` comes with a `disturbance` table.
    """

    mpqp: MpQP
    terminal_set: Polytope | None = None
    plant: DiscretePlant | None = None
    terminal_cost: Floats | None = None
    terminal_gain: Floats | None = None
    layout: Layout | None = None
    model: Model | None = None
    stage: tuple[StageRows, ...] = ()
    loop: Loop | None = None
    terminal_cost_decreases: bool | None = None
    family: FamilyFigures | None = None


def formulate(problem: Problem) -> Formulation:
    """Reduce a problem to an mpQP, or raise InputError."""
    if problem.mpqp:
        return _from_raw(problem.mpqp, problem.limits)
    # Overflow is reported from the results, with its remedy.
    with np.errstate(over="ignore", invalid="ignore"):
        return _from_mpc(Mpc.of(problem))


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


def _from_mpc(mpc: Mpc) -> Formulation:
    check_combination(mpc)
    limits = mpc.problem.limits
    check_size(limits, "parameters", mpc.parameters, _fewer_parameters(mpc))
    variables = len(mpc.plant.input_names) * mpc.horizon.moves + len(mpc.slacks)
    check_size(limits, "variables", variables, "Shorten horizon.control")
    described = describe(mpc)
    plant, model, stage = described.plant, described.model, described.stage
    rows = sum(len(group.rows) * len(group.steps) for group in stage)
    check_size(limits, "constraints", rows, "Shorten horizon.prediction")
    target, layout = described.target, described.layout
    loop = loop_of(mpc, model, stage)
    allowance = allow_for_errors(mpc, loop, layout, stage)

    regulator, figures = regulator_of(mpc, model, allowance.stage), None
    if mpc.problem.family:
        regulator, figures = for_family(mpc, mpc.problem.family, model, regulator)
    terminal = design_terminal(
        regulator.plant,
        regulator.cost,
        regulator.constraints,
        regulator.stage,
        limits,
        allowance.disturbance,
    )
    terminal = regulator.restore(terminal, needs_gain=mpc.follows_gain or allowance.tightens)
    if target and mpc.constraints.terminal == "lqr" and terminal.gain is not None:
        terminal = replace(terminal, set=tracking_set(mpc, model, stage, target, terminal.gain))
    if terminal.set is not None:
        rows += len(terminal.set)
        check_size(limits, "constraints", rows, "Shorten horizon.prediction")

    imposed, last = tighten(mpc, model.plant, allowance, terminal)
    mpqp = condense(mpc, model, layout, target, imposed, replace(terminal, set=last))
    finite = all(np.isfinite(matrix).all() for matrix in (mpqp.H, mpqp.F, mpqp.A, mpqp.B))
    if not finite or not _is_well_conditioned(mpqp.H):
        raise InputError(
            "the cost over this horizon is too ill-conditioned for an accurate optimum",
            "Shorten the horizon or raise cost.R. Set plant.discretize if A is in continuous time.",
            key="horizon.prediction",
        )
    return Formulation(
        mpqp,
        terminal.set,
        plant,
        terminal.cost,
        terminal.gain,
        layout,
        model,
        tuple(stage),
        loop,
        terminal.cost_decreases,
        figures,
    )


def _fewer_parameters(mpc: Mpc) -> str:
    if mpc.preview_values > 2:
        return 'Set preview.mode to "ramp" or "hold"'
    if mpc.plant.delay > 1:
        return "Sample more slowly, so that the delay spans fewer steps"
    return "Use a model with fewer states"


def _is_well_conditioned(H: Floats) -> bool:
    unit = np.sqrt(np.abs(np.diag(H)))
    eigenvalues = np.linalg.eigvalsh(H / unit / unit[:, None])
    return bool(eigenvalues[0] * _WORST_CONDITION > eigenvalues[-1])
