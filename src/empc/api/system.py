"""A controller as a python-control I/O system."""

from typing import Any

import numpy as np

from empc.build import Build
from empc.sim.closed_loop.scenario.setting import describe_loop
from empc.synth.arrays import Floats
from empc.synth.errors import ToolError
from empc.synth.problem import Layout, Role

_PAST = (Role.PREVIOUS_INPUT, Role.DELAYED_INPUT)


def io_system(build: Build, name: str | None, with_status: bool) -> Any:
    """Past outputs and integrators are its state, and all other parameters its inputs."""
    try:
        import control
    except ImportError:
        raise ToolError("python-control is not installed", "Install empc[control].") from None
    controller, layout = build.design.controller, describe_loop(build.members()[0].problem).layout
    names = np.array([word.name for word in controller.parameters])
    kept = np.zeros(len(names), bool)
    kept[: len(layout.parameters)] = layout.where(*_PAST, Role.INTEGRAL)

    def parameters(memory: Floats, inputs: Floats) -> Floats:
        theta = np.empty(len(names))
        theta[kept], theta[~kept] = memory, inputs
        return theta

    def output(time: float, memory: Floats, inputs: Floats, _: object) -> Floats:
        moves, status = controller.evaluate(parameters(memory, inputs)[None])
        return np.append(moves, status) if with_status else moves.ravel()

    def update(time: float, memory: Floats, inputs: Floats, _: object) -> Floats:
        theta = parameters(memory, inputs)
        move = controller.evaluate(theta[None])[0][0]
        return _next_memory(layout, theta[: len(layout.parameters)], move)

    return control.nlsys(
        update if kept.any() else None,
        output,
        inputs=_labels(names[~kept].tolist()),
        outputs=_labels([word.name for word in controller.outputs] + ["status"] * with_status),
        states=_labels(names[kept].tolist()) or None,
        dt=layout.period,
        name=name,
    )


def _labels(names: list[str]) -> list[str]:
    """python-control keeps the dot for "system.signal"."""
    return [name.replace(".", "_") for name in names]


def _next_memory(layout: Layout, theta: Floats, move: Floats) -> Floats:
    """`Memory.advance` as a pure function, because python-control owns the state."""
    past, sums = theta[layout.where(*_PAST)], theta[layout.where(Role.INTEGRAL)]
    if sums.size:
        applied = past[-len(move) :] if layout.delay else move
        tracked = layout.tracked @ np.concatenate([theta[layout.where(Role.STATE)], applied])
        ends = np.array([(p.min, p.max) for p in layout.parameters if p.role == Role.INTEGRAL])
        error = tracked - theta[layout.where(Role.REFERENCE)]
        sums = np.clip(sums + layout.period * error, *ends.T)
    return np.concatenate([np.concatenate([move, past])[: len(past)], sums])
