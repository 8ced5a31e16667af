"""The input stage in physical units and floating point: what `input_stage.py` is rounded from."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from empc.base.arrays import Bools, Floats, Ints
from empc.synth.fixed.words import Status, WordFormat, ends_of

_MOST_STEPS = 2**14  # of a response that are summed one by one


@dataclass(frozen=True, eq=False)
class Estimator:
    """An observer's estimate z = P·(v, s) + L·e, with the innovation e = H·(v, s).

    z is the plant's state, then constant disturbances, and is clipped to `stops`. The stage's state
    ends with A·z + `drift` plus the effect of the measured disturbances: the prediction of z but
    for the input, which is left to P because it may yet be set. `sensors` are rows on z and the
    input.
    """

    names: tuple[str, ...]  # of the sensors, which lead v
    sensors: Floats
    H: Floats
    P: Floats
    L: Floats
    A: Floats
    drift: Floats
    stops: Floats

    @property
    def correction(self) -> Floats:
        """I − LC, which takes the prediction's error to the estimate's."""
        return np.eye(len(self.A)) - self.L @ self.sensors[:, : len(self.A)]

    def lasting_effect(self, effects: Floats) -> Floats:
        """The most that errors within ±1 ever add to z, if each sample adds `effects`·errors."""
        return summed_response(self.correction @ self.A, effects)


def summed_response(loop: Floats, effects: Floats) -> Floats:
    """At least Σₖ |loopᵏ·effects|, entry by entry. The loop must be stable."""
    power, responses = loop, effects[None]
    while len(responses) < _MOST_STEPS and _radius(abs(power)) > 1e-3:
        power, responses = power @ power, np.vstack([responses, power @ responses])
    total = abs(responses).sum(axis=0)
    while _radius(abs(power)) > 0.5:
        power, total = power @ power, total + abs(power) @ total
    # The rest is at most a geometric series in the last power.
    return np.asarray(abs(np.linalg.solve(np.eye(len(power)) - abs(power), total)) * (1 + 1e-6))


def _radius(matrix: Floats) -> float:
    return float(abs(np.linalg.eigvals(matrix)).max())


@dataclass(frozen=True, eq=False)
class InputStage:
    """θ = M·(v, s, z) and s⁺ = N·(v, s, z, u). Arguments have a row for each of several loops.

    s⁺ is clipped to the rows (low, high) of `stops`. A reset makes s equal to `rest`, whose first
    `past` entries are the past outputs. Without an `estimator` there is no z.

    Only the rounded stage has the `converters`. `rates` has the rows (down, up) of each output's
    limit per sample, if the problem limits or weights the rates.
    """

    M: Floats
    N: Floats
    stops: Floats
    rest: Floats
    past: int
    estimator: Estimator | None = None
    converters: tuple[WordFormat, ...] = ()
    rates: Floats | None = None

    @property
    def estimate_count(self) -> int:
        return len(self.estimator.A) if self.estimator else 0

    @property
    def estimated(self) -> list[int]:
        """The estimates' positions in θ."""
        columns = self.M[:, self.M.shape[1] - self.estimate_count :]
        return [int(k) for k in columns.argmax(axis=0)]

    @property
    def measurement_count(self) -> int:
        return int(self.M.shape[1]) - len(self.rest) - self.estimate_count

    def sensor_formats(
        self, parameters: tuple[WordFormat, ...], outputs: tuple[WordFormat, ...], bits: int
    ) -> list[WordFormat]:
        """Those of the observer's sensors, but for any converter.

        A state's is its parameter's. An output's holds all that the estimates and inputs give.
        """
        if not (estimator := self.estimator):
            return []
        words = [parameters[k] for k in self.estimated] + list(outputs)
        own, found = {word.name: word for word in words}, []
        ends = ends_of(words).T
        for name, row in zip(estimator.names, estimator.sensors, strict=True):
            low, high = np.sort(row[:, None] * ends, axis=1).sum(axis=0)
            found.append(own.get(name, WordFormat.spanning(name, low, high + (low == high), bits)))
        return found

    def extended(self, parameters: int) -> Self:
        """With more measurements, such as a bank's selector, which make θ this long."""
        more, v = parameters - len(self.M), self.measurement_count
        M = np.pad(np.insert(self.M, [v] * more, 0, axis=1), [(0, more), (0, 0)])
        M[len(self.M) :, v : v + more] = np.eye(more)
        return replace(self, M=M, N=np.insert(self.N, [v] * more, 0, axis=1))

    def start(self, outputs: Floats) -> Floats:
        """The state after a reset, with `outputs` as the past outputs."""
        return self.having_applied(np.tile(self.rest, (len(outputs), 1)), outputs)

    def parameters(self, measured: Floats, state: Floats) -> Floats:
        """θ."""
        return _product(self.M, self._sources(measured, state))

    def finish(
        self, measured: Floats, state: Floats, outputs: Floats, status: Ints
    ) -> tuple[Floats, Ints, Floats]:
        """From the law's answer, the controller's outputs and status, and s⁺.

        What the state sums stays as it is while a measurement that it reads is NaN.
        """
        later = _product(self.N, np.hstack([self._sources(measured, state), outputs]))
        if self.estimator:
            later[:, -self.estimate_count :] += self.estimator.drift
            status = np.where(self._is_missing(measured).any(axis=1), Status.OUT_OF_RANGE, status)
        holds = np.isnan(later) & (np.arange(len(self.N)) >= self.past)
        return outputs, status, np.clip(np.where(holds, state, later), *self.stops)

    def having_applied(self, state: Floats, outputs: Floats) -> Floats:
        """`state`, with `outputs` as each of the past outputs."""
        return np.hstack([np.tile(outputs, self.past // outputs.shape[1]), state[:, self.past :]])

    def _is_missing(self, measured: Floats) -> Bools:
        return ~np.isfinite(measured[:, : len(self.estimator.names) if self.estimator else 0])

    def _sources(self, measured: Floats, state: Floats) -> Floats:
        known = np.hstack([measured, state])
        if not (estimator := self.estimator):
            return known
        innovation = np.where(self._is_missing(measured), 0, _product(estimator.H, known))
        estimate = _product(estimator.P, known) + innovation @ estimator.L.T
        return np.hstack([known, estimate.clip(*estimator.stops)])


def _product(matrix: Floats, sources: Floats) -> Floats:
    """A source that is NaN or infinite spoils only the rows that read it."""
    with np.errstate(invalid="ignore"):
        return np.asarray(np.where(matrix != 0, matrix * sources[:, None], 0).sum(axis=2))
