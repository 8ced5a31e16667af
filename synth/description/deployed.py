"""The loop as it runs: with converters, an observer, references and measured disturbances.

Each becomes a bounded disturbance, a noise or a margin of one linear plant, whose state is what the
controller sees. A robust design and the closed-loop proof both work on that plant.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np

from empc.base.arrays import Floats
from empc.base.numerics import block_diag
from empc.synth.description.describe import Description
from empc.synth.description.disturbed import DisturbedPlant
from empc.synth.description.dynamics import operating_point
from empc.synth.description.estimate_error import EstimateError
from empc.synth.description.output_errors import HALF, OutputErrors
from empc.synth.description.parameters import Role
from empc.synth.description.sensors import sensor_rows
from empc.synth.description.stage_constraints import RANGE, StageRows
from empc.synth.fixed.words import WordFormat, ends_of
from empc.synth.problem import Disturbance
from empc.synth.sets import Polytope, Zonotope

_SAME = 1e-9  # of a range
_RATES = "du_min, du_max"
_SENSOR_RANGE = "a sensor's range"


@dataclass(frozen=True, eq=False)
class Formats:
    """A controller's words, or those that a design reckons with.

    `rounding` is the most that the observer's arithmetic adds to each estimate in a sample.
    """

    parameters: tuple[WordFormat, ...]
    outputs: tuple[WordFormat, ...]
    input_bits: int
    rounding: Floats


@dataclass(frozen=True, eq=False)
class Deployment:
    """The `physical` plant, behind the converters and the observer of `described`."""

    described: Description
    physical: DisturbedPlant
    formats: Formats

    @cached_property
    def plant(self) -> DisturbedPlant:
        """In ξ, with the observer's estimate for x. It lacks the effect of (r, d)."""
        plant = self.physical
        if not (error := self.estimate_error):
            return plant.each(self._converted)
        # The estimate follows the nominal model, whatever the true plant is.
        embed, (low, high) = self._embedding, error.innovation
        seen = replace(
            plant, E=embed @ error.gain, w_min=low, w_max=high, vertices=(), corners=()
        ).also_disturbed(embed, error.rounding)
        return self._converted(replace(seen, noise=0 * plant.noise))

    @cached_property
    def with_signals(self) -> DisturbedPlant:
        """In all of θ."""
        return self._extended(self.plant)

    @property
    def runs(self) -> tuple[DisturbedPlant, ...]:
        """The plants in θ whose steps are those of the true loop, and do not just enclose them."""
        mpc = self.described.mpc
        if mpc.problem.observer or mpc.problem.io or mpc.integrated:
            return ()
        noise = self.plant.noise
        plants = self.physical.corners or (self.physical,)
        return tuple(self._extended(replace(plant, noise=noise)) for plant in plants)

    def _extended(self, plant: DisturbedPlant) -> DisturbedPlant:
        """An integral counts as a signal, since no constraint depends on it."""
        mpc, layout, augmented = self.described.mpc, self.described.layout, self.described.augmented
        size, n = len(layout.parameters), len(augmented.names) - len(mpc.integrated)
        if size == n:
            return plant
        is_held = layout.where(Role.REFERENCE) & (not mpc.guards_first_step)
        embed, pair = np.eye(size, n), np.r_[:n, len(augmented.names) : len(augmented.origin)]

        def extended(plant: DisturbedPlant) -> DisturbedPlant:
            A = block_diag(plant.A[:n, :n], np.eye(size - n))
            A[:n, layout.now(Role.MEASURED)] = self._F[:n]
            return replace(
                plant,
                A=A,
                B=embed @ plant.B[:n],
                E=embed @ plant.E[:n],
                drift=embed @ plant.drift[:n],
                noise=embed @ plant.noise[:n],
                G=np.insert(plant.G[:, pair], [n] * (size - n), 0, axis=1),
                signals=tuple(range(n, size)),
                changing=tuple(k for k in range(n, size) if not is_held[k]),
                computed=tuple(k for k in range(n, size) if not layout.parameters[k].is_given),
            )

        return plant.each(extended)

    def stage(self) -> list[StageRows]:
        """The stage constraints, of which the hard ones leave the margins of `plant`."""
        steps = range(self.described.mpc.horizon.prediction + 1)
        groups = [*self.described.stage]
        groups += [StageRows(rows, steps, key) for key, rows in self._ranges.items() if len(rows)]
        return [
            group
            if group.soft_weights is not None or group.key == _RATES
            else replace(group, rows=self._with_margins(group.rows))
            for group in groups
        ]

    @property
    def measured_effect(self) -> Zonotope:
        """All that the measured and estimated disturbances can add to the operating point."""
        words, d_op = self._measured, operating_point(self.described.mpc.plant)[2]
        low, high = ends_of(words)
        effect: Zonotope = self._F @ Zonotope.box(low - d_op, high - d_op)
        return effect

    @cached_property
    def estimate_error(self) -> EstimateError | None:
        mpc, plant, n = self.described.mpc, self.physical, self._states
        if not (estimator := self.described.input_stage.estimator):
            return None
        # An estimated disturbance may be at one end of its range and the true one at the other.
        off = [
            word.span + word.lsb if word.name in mpc.estimated else self._reading_error(word)
            for word in self._measured
        ]
        w = Zonotope.box(np.minimum(plant.w_min, 0), np.maximum(plant.w_max, 0))
        unknown = plant.E[:n] @ w if not plant.vertices else self._model_error()
        unknown += self._F[:n] @ Zonotope.box(np.negative(off), off)
        read = self.stated_sensor_errors + HALF * abs(_steps(self._sensors))
        when_set = self._outputs.when_set
        read += abs(estimator.sensors[:, -len(when_set) :]) @ when_set
        unknown += self.described.plant.B @ Zonotope.box(-when_set, when_set)
        start = _steps(self.formats.parameters[:n]) / 2
        return EstimateError(estimator, unknown, start, read, self.formats.rounding[:n])

    @property
    def stated_sensor_errors(self) -> Floats:
        """For each of the observer's sensors. `disturbance.noise` reaches it through C."""
        mpc, n = self.described.mpc, self._states
        through = abs(sensor_rows(mpc.plant, mpc.sensors)[:, :n]) @ self.physical.noise[:n]
        return np.asarray(through + [self._error_of(name) for name in mpc.sensors])

    def _model_error(self) -> Zonotope:
        """The most by which any vertex's step, with its disturbance, differs from the nominal one.

        It holds within the ranges, so `_ranges` keeps the true state there.
        """
        plant, n = self.physical, self._states
        words = (*self.formats.parameters[: len(plant.A)], *self.formats.outputs)
        box = Zonotope.box(*ends_of(words))
        axes, nominal = np.vstack([-np.eye(n), np.eye(n)]), np.hstack([plant.A, plant.B])
        reach = [
            ((np.hstack([v.A, v.B]) - nominal)[:n] @ box).support(axes)
            + v.disturbance_set.support(axes @ self._embedding.T)
            + axes @ (v.drift - plant.drift)[:n]
            for v in plant.vertices
        ]
        below, above = np.max(reach, axis=0).clip(min=0).reshape(2, n)
        return Zonotope.box(-below, above)

    def _converted(self, plant: DisturbedPlant) -> DisturbedPlant:
        """With the errors of readings and counts, and the margins that they take."""
        noise, n, is_counted = plant.noise.copy(), self._states, self._outputs.counts > 0
        if self.estimate_error:  # it used the reading, which the word only rounds
            off = [HALF * word.lsb for word in self._measured]
        else:
            off = [self._reading_error(word) for word in self._measured]
            for k, word in enumerate(self.formats.parameters[:n]):
                noise[k] += HALF * self._count_of(word.name) + self._error_of(word.name)
        noise[list(plant.past_outputs)] = self._outputs.of_past
        plant = plant.also_disturbed(plant.B[:, is_counted], self._outputs.of_counts[is_counted])
        plant = plant.also_disturbed(self._F, np.array(off))
        for key, rows in self._ranges.items():
            plant = plant.also_constrained(rows, key)
        # The converter itself keeps its rate limits.
        is_kept = (np.array(plant.keys) == _RATES) & (plant.G[:, len(noise) :] != 0) @ is_counted
        rows = self._with_margins(Polytope(plant.G, plant.g))
        keys = tuple(key for key, kept in zip(plant.keys, is_kept, strict=True) if not kept)
        return replace(plant, noise=noise, G=rows.A[~is_kept], g=rows.b[~is_kept], keys=keys)

    def _with_margins(self, rows: Polytope) -> Polytope:
        """If the estimate and the output's word meet these, the state and the count meet `rows`."""
        on_input = rows.A[:, len(self.physical.A) :]
        spans = np.array([word.span for word in self.formats.outputs])
        reach = Zonotope.box(*ends_of(self.formats.outputs)).support(on_input)
        # A count stays within the limits of its word.
        is_clamped = (np.count_nonzero(rows.A, axis=1) == 1) & (
            reach <= rows.b + _SAME * abs(on_input) @ spans
        )
        margins = abs(on_input) @ self._outputs.of_counts * ~is_clamped
        if error := self.estimate_error:
            on_state = np.flatnonzero(rows.A[:, : self._states].any(axis=1))
            margins[on_state] += error.support(rows.A[on_state, : self._states])
            # A delayed input from before the start need not be a word or a count.
            past = abs(rows.A[on_state][:, self.physical.past_outputs])
            margins[on_state] += past @ np.resize(self._outputs.when_set, past.shape[1])
        return Polytope(rows.A, rows.b - margins)

    @cached_property
    def _ranges(self) -> dict[str, Polytope]:
        """What the true state must keep to, so that the errors' bounds hold."""
        n, plant, error = self._states, self.physical, self.estimate_error
        words, axes = self.formats.parameters[:n], np.eye(n, len(self.described.augmented.origin))
        if not error:
            # Where a converter covers its parameter's range, that range is limit enough.
            own = [self._converters.get(word.name, word) for word in words]
            off = plant.noise[:n] + [self._error_of(word.name) for word in words]
            low, high = ends_of(own)
            least, most = ends_of(words)
            box = Polytope.box(
                np.where(low > least, low + off, -np.inf), np.where(high < most, high - off, np.inf)
            )
            return {_SENSOR_RANGE: box.preimage(axes)}
        # The past output that reaches a sensor through D may be anywhere within its limits.
        direct = error.estimator.sensors[:, -len(self.formats.outputs) :]
        reach = np.sort(direct[..., None] * ends_of(self.formats.outputs).T, axis=2).sum(axis=1)
        low, high = ends_of(self._sensors) - reach.T
        box = Polytope.box(low + error.sensor_errors, high - error.sensor_errors)
        found = {_SENSOR_RANGE: box.preimage(error.sensors @ axes)}
        if plant.vertices:
            found[RANGE] = Polytope.box(*ends_of(words)).preimage(axes)
        return found

    @cached_property
    def _outputs(self) -> OutputErrors:
        words, mpc = self.formats.outputs, self.described.mpc
        return OutputErrors(
            words,
            np.array([self._count_of(word.name) for word in words]),
            _steps(self.formats.parameters)[list(self.physical.past_outputs)],
            self.described.input_stage.rates,
            operating_point(mpc.plant)[1],
        )

    def _reading_error(self, word: WordFormat) -> float:
        """How far a measured disturbance is from its reading, and from its word."""
        return HALF * (self._count_of(word.name) + word.lsb) + self._error_of(word.name)

    def _error_of(self, name: str) -> float:
        table = cast(Disturbance, self.described.mpc.problem.disturbance)
        return (table.sensor_error or {}).get(name, 0.0)

    def _count_of(self, name: str) -> float:
        return abs(self._converters[name].lsb) if name in self._converters else 0.0

    @cached_property
    def _converters(self) -> dict[str, WordFormat]:
        return {word.name: word for word in self.described.input_stage.converters}

    @cached_property
    def _sensors(self) -> list[WordFormat]:
        own = self.formats
        words = self.described.input_stage.sensor_formats(
            own.parameters, own.outputs, own.input_bits
        )
        return [self._converters.get(word.name, word) for word in words]

    @cached_property
    def _measured(self) -> list[WordFormat]:
        """The measured and estimated disturbances of this sample."""
        now = np.flatnonzero(self.described.layout.now(Role.MEASURED))
        return [self.formats.parameters[k] for k in now]

    @property
    def _states(self) -> int:
        return len(self.described.augmented.x)

    @property
    def _embedding(self) -> Floats:
        """Takes x to ξ."""
        return np.eye(len(self.physical.A), self._states)

    @property
    def _F(self) -> Floats:
        F = self.described.augmented.plant.F
        return np.zeros((len(self.physical.A), 0)) if F is None else F


def _steps(words: Sequence[WordFormat]) -> Floats:
    return np.array([word.lsb for word in words])
