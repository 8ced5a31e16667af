"""The steps from a problem to its mpQP."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np

from empc.base.arrays import Floats
from empc.base.errors import MissingRangeError
from empc.synth.description.augmented import AugmentedPlant
from empc.synth.description.describe import Description, describe
from empc.synth.description.disturbed import DisturbedPlant
from empc.synth.description.dynamics import DiscretePlant
from empc.synth.description.mpc import Mpc
from empc.synth.description.parameters import Layout
from empc.synth.description.sizes import check_parameters, check_rows, check_size, check_variables
from empc.synth.description.stage_constraints import StageRows, bound_arrays, hard
from empc.synth.description.uncertain import plant_of
from empc.synth.fixed.exact_input_stage import InputStage
from empc.synth.fixed.output_stage import OutputStage
from empc.synth.formulation.combinations import check_combination, check_robust
from empc.synth.formulation.condenser import mpqp_of
from empc.synth.formulation.conditioning import (
    is_accurate,
    singular_hessian,
    well_conditioned_program,
)
from empc.synth.formulation.first_step import FirstStep
from empc.synth.formulation.outputs import (
    constant_fallback,
    mpc_output_stage,
    with_past_input_range,
)
from empc.synth.formulation.prediction import transcribe
from empc.synth.formulation.ranges import ranges_to_paste, raw_ranges_to_paste, require_ranges
from empc.synth.formulation.tightening import tighten, tightening_for
from empc.synth.formulation.transcript import Transcript, of_raw
from empc.synth.mpqp.program import MpQP
from empc.synth.mpqp.ranges import NoInteriorError
from empc.synth.mpqp.reduction import coordinate_count
from empc.synth.problem import Problem, RawMpQP
from empc.synth.problem.no_bound import without_huge_bounds
from empc.synth.problem.options import MAX_PARAMETERS, Limits
from empc.synth.sets import Polytope
from empc.synth.terminal.design import Terminal, design_terminal, regulator_of
from empc.synth.terminal.family import FamilyFigures, for_family
from empc.synth.terminal.refusals import check_terminal_set, explaining_failures
from empc.synth.terminal.tracking_set import tracking_set


@dataclass(frozen=True, eq=False)
class Formulation:
    """The mpQP and, for MPC, what went into it, in the user's units.

    `plant` is the physical plant without its delay, and `model` the augmented plant, whose state ξ
    leads θ. The terminal cost ξ'Pξ and gain (K in u = Kξ) act on ξ. So does the terminal set, which
    for tracking is in (ξ, r, d). Neither it nor the constraints in `stage` are tightened. `loop` is
    the disturbed plant in ξ, if there is one. `output_stage` has the rate limits and the fallback.
    """

    mpqp: MpQP
    terminal_set: Polytope | None = None
    plant: DiscretePlant | None = None
    terminal_cost: Floats | None = None
    terminal_gain: Floats | None = None
    layout: Layout | None = None
    model: AugmentedPlant | None = None
    stage: tuple[StageRows, ...] = ()
    loop: DisturbedPlant | None = None
    terminal_cost_decreases: bool | None = None
    family: FamilyFigures | None = None
    output_stage: OutputStage = field(default_factory=OutputStage)
    input_stage: InputStage | None = None
    imposed: tuple[Description, list[StageRows], Terminal] | None = None  # after any tightening

    def transcribe(self) -> Transcript:
        """The problem that `mpqp` was condensed from."""
        return transcribe(*self.imposed) if self.imposed else of_raw(self.mpqp)


def formulate(problem: Problem, *, spare_noise: Floats | None = None) -> Formulation:
    """Reduce a problem to an mpQP (Bemporad, Morari, Dua and Pistikopoulos 2002).

        min ½z'Hz + (f + Fθ)'z   subject to   Az ≤ b + Bθ,  theta_min ≤ θ ≤ theta_max

    For MPC, z holds the first move, the later moves, then any slacks, and `layout` says what θ
    holds. If H would be ill-conditioned, the later moves are pre-stabilised (see `feedback.py`).
    A robust design allows for `spare_noise` in each state, beyond what the problem states.
    Raises InputError, with the key at fault and a remedy.
    """
    if problem.mpqp:
        mpqp = _from_raw(without_huge_bounds(problem.mpqp, problem.no_bound), problem.limits)
        return Formulation(
            mpqp, output_stage=OutputStage(fallback=constant_fallback(problem, mpqp))
        )
    # Overflow is reported from the results, with its remedy.
    with proposing_ranges(problem), np.errstate(over="ignore", invalid="ignore"):
        return _from_mpc(Mpc.of(problem), spare_noise)


@contextmanager
def proposing_ranges(problem: Problem) -> Iterator[None]:
    """Add proposed ranges to a MissingRangeError, and a raw mpQP's key to a NoInteriorError."""
    try:
        yield
    except NoInteriorError as error:
        if problem.mpqp:
            error.key, error.remedy = "mpqp.b", "Raise b in the rows that oppose each other."
        raise
    except MissingRangeError:
        if problem.mpqp:
            raise raw_ranges_to_paste(formulate(problem).mpqp) from None
        mpc = Mpc.of(problem)
        # These parts need the ranges, and hardly change where the loop goes.
        plain = replace(
            mpc,
            problem=mpc.problem.model_copy(update={"disturbance": None, "family": None}),
            constraints=mpc.constraints.model_copy(update={"terminal": "none"}),
        )
        with np.errstate(over="ignore", invalid="ignore"):
            mpqp = _formulate(describe(plain)).mpqp
            raise ranges_to_paste(describe(mpc), mpqp) from None


def _from_raw(raw: RawMpQP, limits: Limits) -> MpQP:
    variables, parameters, rows = len(raw.H), len(raw.parameter_names), len(raw.b)
    check_size(limits, "variables", variables, "use fewer")
    check_size(limits, "constraints", rows, "use fewer")
    H, A, b = np.array(raw.H), np.array(raw.A), np.array(raw.b)
    B = np.array(raw.B) if raw.B else np.zeros((rows, parameters))
    f = np.array(raw.f) if raw.f else np.zeros(variables)
    A, b, B = (part[b < np.inf] for part in (A, b, B))
    theta_range = bound_arrays(raw.theta_min, raw.theta_max, parameters)
    cost = (H + H.T) / 2, f, np.array(raw.F)
    mpqp = mpqp_of(cost, (A, b, B), theta_range, raw.parameter_names, raw.output_names)
    if not is_accurate(mpqp):
        raise singular_hessian(mpqp)
    seen = coordinate_count(mpqp) if parameters <= MAX_PARAMETERS else parameters
    check_size(limits, "parameters", seen, "use fewer")
    return mpqp


def _from_mpc(mpc: Mpc, spare_noise: Floats | None) -> Formulation:
    check_combination(mpc)
    check_parameters(mpc)
    described = describe(mpc)
    check_variables(described)
    check_rows(described, 0)
    input_stage = described.input_stage  # an undetectable plant is refused before any long work
    require_ranges(described)
    check_robust(described)
    found = _formulate(described, spare_noise)
    check_parameters(mpc, found.mpqp)
    mpqp = with_past_input_range(described, found.mpqp)
    return replace(
        found, mpqp=mpqp, output_stage=mpc_output_stage(described, mpqp), input_stage=input_stage
    )


def _formulate(described: Description, spare_noise: Floats | None = None) -> Formulation:
    mpc, augmented, stage = described.mpc, described.augmented, described.stage
    steady_state, layout, limits = described.steady_state, described.layout, mpc.problem.limits
    disturbed = plant_of(described)
    tightening = tightening_for(described, disturbed, spare_noise)
    first_step = FirstStep.of(tightening)

    kept = hard(tightening.stage) if first_step else tightening.stage
    regulator, figures = regulator_of(mpc, augmented, kept), None
    check_terminal_set(mpc, regulator)
    with explaining_failures(mpc, regulator, (first_step or tightening).shrink_remedy):
        if mpc.problem.family:
            regulator, figures = for_family(mpc, mpc.problem.family, augmented, regulator)
        modes = first_step.modes if first_step else ()
        terminal = design_terminal(regulator, limits, (first_step or tightening).disturbance, modes)
        has_tube = tightening.tightens and not first_step
        terminal = regulator.restore(terminal, needs_gain=mpc.follows_gain or has_tube)
        if steady_state and mpc.constraints.terminal == "lqr" and terminal.gain is not None:
            lumped = tightening.disturbance if has_tube else None
            region = tracking_set(described, steady_state, terminal.gain, kept, lumped)
            terminal = replace(terminal, set=region)
    if terminal.set is not None:
        check_rows(described, len(terminal.set))

    if first_step and terminal.set is not None:
        imposed, last = first_step.rows(terminal.set), None
    else:
        imposed, last = tighten(mpc, augmented.plant, tightening, terminal)
    mpqp = well_conditioned_program(described, imposed, replace(terminal, set=last))
    return Formulation(
        mpqp,
        terminal.set,
        described.plant,
        terminal.cost,
        terminal.gain,
        layout,
        augmented,
        tuple(stage),
        disturbed,
        terminal.cost_decreases,
        figures,
        imposed=(described, imposed, replace(terminal, set=last)),
    )
