"""Calls a controller: once, or sample after sample with its input stage."""

from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from empc.api.built import Built
from empc.base.arrays import Bools, Floats, Ints
from empc.base.errors import InputError, require_choice
from empc.base.progress import Progress, silent
from empc.build.result import Build
from empc.sim.choices import TARGETS, Target
from empc.sim.sequence.stage import AnyInputStage, rounded_stage
from empc.sim.targets import evaluate_on, run_sequences
from empc.synth.description.mpc import Mpc
from empc.synth.fixed.exact_input_stage import InputStage
from empc.synth.fixed.words import Status, WordFormat


class Answer(NamedTuple):
    """For one θ, `u` is (outputs,) and `status` a `Status`; a batch adds a first axis to both."""

    u: Floats
    status: Status | Ints

    @property
    def ok(self) -> bool | Bools:
        is_ok: bool | Bools = self.status == Status.OK
        return is_ok


class Loop:
    """A running controller, with its past outputs, integrators and observer. It starts reset."""

    def __init__(self, build: Build, on: Literal["fixed", "float"] = "fixed") -> None:
        require_choice(on, ("fixed", "float"), "on")
        self._design, self._on = build.design, on
        self._stage: AnyInputStage = _exact_stage(build)
        if on == "fixed":
            self._stage = rounded_stage(build.controller, self._stage)
        self.reset()

    def reset(self) -> None:
        """Make the integrals zero, and the past outputs `plant.u_op`, or zero without one."""
        self._state = self._stage.rest[None]

    def set(self, u: ArrayLike) -> None:
        """Make `u` the past outputs, as after the actuator did not follow. The integrals stay."""
        applied = numbers(u, self._design.controller.outputs, "u", batch=False)
        self._state = self._stage.having_applied(self._state, applied[None])

    def step(self, values: ArrayLike) -> Answer:
        """One sample. `values` are the sensors, the references, then the measured disturbances."""
        words = self._design.controller.measurements
        measured = numbers(values, words, "values", batch=False)[None]
        theta = self._stage.parameters(measured, self._state)
        u, status = evaluate_on(self._on, self._design, Path(), theta)
        u, status, self._state = self._stage.finish(measured, self._state, u, status)
        return Answer(u[0], Status(status[0]))


def call(
    self: Built, theta: ArrayLike, *, on: Target = "fixed", progress: Progress = silent
) -> Answer:
    """The stateless call, for one θ or a batch (points, parameters). u is within its limits.

    `on` is "fixed" for the bit-exact model, "float" for the exact explicit law, or the generated
    code: "c", "micropython", "mcu" or "rtl".
    """
    points = numbers(theta, self._build.controller.parameters, "theta")
    require_choice(on, TARGETS, "on")
    files = self._files(on)
    u, status = evaluate_on(on, self._build.design, files, np.atleast_2d(points), progress=progress)
    return Answer(u, status) if points.ndim == 2 else Answer(u[0], Status(status[0]))


def sequence(
    self: Built, values: ArrayLike, *, on: Target = "fixed", progress: Progress = silent
) -> Answer:
    """The answers to consecutive rows (samples, measurements) after a reset, on any target."""
    require_choice(on, TARGETS, "on")
    controller = self._build.controller
    rows = np.atleast_2d(numbers(values, controller.measurements, "values"))
    u, status = np.empty((len(rows), len(controller.outputs))), np.empty(len(rows), np.int64)
    if on in ("fixed", "float"):
        loop = Loop(self._build, on)
        for k, row in enumerate(rows):
            u[k], status[k] = loop.step(row)
    elif len(rows):
        files = self._files(on)
        [u], [status] = run_sequences(on, controller, files, rows[None], progress=progress)
    return Answer(u, status)


def _exact_stage(build: Build) -> InputStage:
    """The input stage in floating point, with any selector among its measurements."""
    from empc.synth.description.describe import describe

    n, m = len(build.controller.parameters), len(build.controller.outputs)
    if build.controller.input_stage is None:
        return InputStage(np.eye(n), np.empty((0, n + m)), np.empty((2, 0)), np.empty(0), 0)
    return describe(Mpc.of(build.members()[0].problem)).input_stage.extended(n)


def numbers(
    values: ArrayLike, words: tuple[WordFormat, ...], key: str, *, batch: bool = True
) -> Floats:
    """`values` as floats, checked to have the shape (words,), or with `batch` (points, words)."""
    names = ", ".join(word.name for word in words)
    remedy = f"Give one value each for {names}{'; for a batch, one such row per point' * batch}."
    try:
        array = np.atleast_1d(np.asarray(values).astype(np.float64, casting="same_kind"))
    except (TypeError, ValueError):
        raise InputError("must be an array of real numbers", remedy, key=key) from None
    if array.ndim > 1 + batch or array.shape[-1] != len(words):
        raise InputError(f"has the shape {array.shape}", remedy, key=key)
    return array
