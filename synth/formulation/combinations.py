"""Features that cannot be used together, each with its reason."""

from empc.base.errors import InputError
from empc.base.wording import either, listed
from empc.synth.description.describe import Description
from empc.synth.description.mpc import Mpc
from empc.synth.description.remedies import without_lqr_gain, without_terminal_set
from empc.synth.description.uncovered import uncovered_feature


def check_combination(mpc: Mpc) -> None:
    """Raise InputError for the first such combination."""
    _check_horizon(mpc)
    _check_uncertain(mpc)
    _check_robust_set(mpc)
    _check_family(mpc)
    _check_tracking(mpc)
    if (soft := mpc.problem.soft) and soft.terminal and mpc.constraints.terminal == "none":
        raise InputError(
            "there is no terminal set to soften",
            either(
                "choose one with constraints.terminal",
                "remove soft.terminal" if soft.softens_states else "remove soft",
            ),
            key="soft.terminal",
        )


def _check_tracking(mpc: Mpc) -> None:
    tracking, terminal = mpc.problem.tracking, mpc.constraints.terminal
    if tracking is None:
        return
    if tracking.target == "none" and mpc.follows_gain:
        key = "constraints.terminal" if terminal == "lqr" else "horizon.tail"
        raise InputError(
            'the LQR needs a steady-state target, but tracking.target is "none"',
            either(without_lqr_gain(mpc), 'set tracking.target = "steady"'),
            key=key,
        )
    others = either(
        'set constraints.terminal = "lqr"' * mpc.has_steady_target, without_terminal_set(mpc)
    )
    if terminal == "low-complexity":
        raise InputError(
            '"low-complexity" cannot be combined with tracking: the set is fixed around one point',
            others,
            key="constraints.terminal",
        )
    if mpc.integrated and terminal == "control-invariant" and not mpc.problem.is_robust:
        raise InputError(
            '"control-invariant" cannot be combined with integral action',
            others,
            key="constraints.terminal",
        )
    plant = mpc.plant
    direct = [
        name for name, row in zip(plant.output_names, plant.D or (), strict=False) if any(row)
    ]
    riccati = mpc.has_steady_target and mpc.cost.terminal in ("auto", "lqr")
    if tracking.terminal_weight and riccati and not plant.delay and {*direct} & {*mpc.tracked}:
        raise InputError(
            "cannot be combined with the LQR's terminal cost when D acts on a tracked output",
            'Remove it, or set cost.terminal to "none" or a matrix.',
            key="tracking.terminal_weight",
        )


def _check_horizon(mpc: Mpc) -> None:
    steps, delay, preview = mpc.horizon.prediction, mpc.plant.delay, mpc.problem.preview
    if steps <= delay:
        raise InputError(
            f"no move reaches the plant within {steps} steps, because the delay is {delay}",
            f"Predict at least {delay + 1}.",
            key="horizon.prediction",
        )
    if steps == 1 and preview and preview.mode == "ramp":
        slopes = [f"preview.{key}" for key in ("slope_min", "slope_max") if getattr(preview, key)]
        hold = 'set preview.mode = "hold"' + f" and remove {listed(slopes)}" * bool(slopes)
        raise InputError(
            "a slope has no effect on a prediction of one step",
            either("predict at least 2", hold),
            key="preview.mode",
        )
    if mpc.horizon.substeps > 1 and (delay or mpc.integrated):
        raise InputError(
            f"cannot be combined with {'a delay' if delay else 'integral action'}, "
            "whose state is updated only once per step",
            "Remove it. For a faster loop, model the plant at a shorter dt.",
            key="horizon.substeps",
        )


def _check_family(mpc: Mpc) -> None:
    if not mpc.problem.family:
        return
    terminal = mpc.constraints.terminal
    if terminal in ("low-complexity", "control-invariant") or (mpc.tracked and terminal == "lqr"):
        raise InputError(
            f'cannot be combined with the "{terminal}" terminal set'
            + " and tracking" * bool(mpc.tracked),
            either(
                "remove family",
                'set constraints.terminal = "lqr"' * (not mpc.tracked),
                without_terminal_set(mpc),
            ),
            key="family",
        )
    if terminal != "lqr" and mpc.cost.terminal not in ("auto", "lqr"):
        raise InputError(
            "has no effect, because neither the terminal set nor the terminal cost is the LQR's",
            "Remove it.",
            key="family",
        )


def _check_uncertain(mpc: Mpc) -> None:
    problem, terminal = mpc.problem, mpc.constraints.terminal
    for key, (low, high) in problem.vehicle_ranges.items():
        value = getattr(problem.vehicle, key)
        if value is None or (key == "curvature" and problem.vehicle and problem.vehicle.mass):
            raise InputError(
                "has no effect on this vehicle.model",
                "Remove it.",
                key=f"disturbance.vehicle.{key}",
            )
        if not low <= value <= high:
            raise InputError(
                f"must include the vehicle's {key}, {value:g}",
                "Widen it, or remove it.",
                key=f"disturbance.vehicle.{key}",
            )
    if problem.is_robust and problem.is_uncertain and terminal in ("lqr", "low-complexity"):
        raise InputError(
            f'"{terminal}" serves one plant, and this one is uncertain',
            'Set it to "control-invariant".',
            key="constraints.terminal",
        )


def _check_robust_set(mpc: Mpc) -> None:
    if not mpc.problem.is_robust:
        return
    if (soft := mpc.problem.soft) and soft.terminal:
        raise InputError(
            "cannot be combined with a soft terminal set, since the guarantee rests on that set",
            either(
                "set it to false", "remove soft.terminal" if soft.softens_states else "remove soft"
            ),
            key="disturbance.robust",
        )
    if mpc.guards_first_step and mpc.tracked and mpc.constraints.terminal == "lqr":
        raise InputError(
            '"lqr" is robust for references alone, but here disturbances or integrals move its '
            "steady state",
            'Set it to "control-invariant".',
            key="constraints.terminal",
        )


def check_robust(described: Description) -> None:
    """Refuse a robust design that no proof could cover."""
    if described.mpc.problem.is_robust and (feature := uncovered_feature(described)):
        raise InputError(
            f"cannot be combined with {feature}, which the closed-loop proof does not cover",
            "Set it to false.",
            key="disturbance.robust",
        )
