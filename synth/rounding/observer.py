"""The observer's rows in integers, and bounds for all time on the errors of its estimates."""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from empc.base.arrays import Floats
from empc.synth.fixed.controller import Shell
from empc.synth.fixed.exact_input_stage import InputStage
from empc.synth.rounding.stage_rows import Computed, Source, rounded_row, terms_of

# An observer's words fit a lane with room to spare.
_LONGEST = 2**30 - 1
# An estimate is followed this many times as far as its parameter's range.
_HEADROOM = 2


def most_fraction_bits(shell: Shell) -> int:
    """The most that an estimate can have beyond those of its parameter."""
    return (_LONGEST // (_HEADROOM * shell.input_limit)).bit_length() - 1


class RoundedObserver:
    """With `fraction_bits` more in each estimate than in its parameter.

    `known` are the sources of the measurements, the past outputs and the integrals. The
    `predictions` follow those in the state; `innovations` and `estimates` are inner values.
    """

    def __init__(
        self, shell: Shell, stage: InputStage, known: list[Source], fraction_bits: int
    ) -> None:
        assert stage.estimator
        self._stage, self._estimator = stage, stage.estimator
        # A constant stops at the end of its range, so that it cannot wind up.
        limits = shell.input_limit * np.where(np.isinf(stage.estimator.stops[1]), _HEADROOM, 1)
        z = [
            Source.of(shell.parameters[k], limit).finer(fraction_bits)
            for k, limit in zip(stage.estimated, limits.tolist(), strict=True)
        ]
        self.predictions = [self._prediction(k, known, z) for k in range(len(z))]
        known = known + [source for source, _ in self.predictions]
        self._used = np.flatnonzero(stage.estimator.L.any(axis=0))
        self.innovations = [self._innovation(j, known, z) for j in self._used.tolist()]
        sources = known + [source for source, _ in self.innovations]
        gains = np.hstack([stage.estimator.P, stage.estimator.L[:, self._used]])
        self.estimates = [
            Computed(own, rounded_row(terms_of(row, sources), own))
            for row, own in zip(gains, z, strict=True)
        ]

    @property
    def rounding(self) -> Floats:
        """A column for each row: what its largest error adds to z in one sample."""
        estimator = self._estimator
        of_estimates, of_predictions, of_innovations = (
            [row.error for _, row in part]
            for part in (self.estimates, self.predictions, self.innovations)
        )
        rounding = [
            np.diag(of_estimates),
            estimator.correction * of_predictions,
            estimator.L[:, self._used] * of_innovations,
        ]
        return np.hstack(rounding)

    def errors(self, half_steps: list[float]) -> Floats:
        """Two rows: the most that rounding ever adds to z, and that these errors in v do."""
        estimator = self._estimator
        reading = estimator.correction @ self._stage.N[-len(estimator.A) :, : len(half_steps)]
        reading[:, : len(estimator.names)] = estimator.L
        effects = self.rounding, reading * half_steps
        return np.array([estimator.lasting_effect(each).sum(axis=1) for each in effects])

    def _prediction(self, k: int, known: list[Source], z: list[Source]) -> Computed:
        """It holds all that its row can give, and its value at rest."""
        place, drift = k - len(z), self._estimator.drift[k]
        terms = terms_of(self._stage.N[place], [*known, *z, *z])
        own = replace(z[k], name=f"{z[k].name}_prediction")
        own = own.holding(terms, drift, _LONGEST, self._stage.rest[place])
        return Computed(own, rounded_row(terms or {own: Fraction(0)}, own, drift))

    def _innovation(self, j: int, known: list[Source], z: list[Source]) -> Computed:
        """Its word 0, which a missing sample gives, stands for no correction."""
        estimator = self._estimator
        terms, gains = terms_of(estimator.H[j], known), estimator.L[:, j]
        step = min(own.lsb / abs(Fraction(g)) for own, g in zip(z, gains, strict=True) if g)
        zero = Source(f"{estimator.names[j]}_innovation", Fraction(0), step, 0)
        own = zero.holding(terms, 0.0, _LONGEST)
        return Computed(own, rounded_row(terms, own))
