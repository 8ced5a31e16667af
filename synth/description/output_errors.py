"""How far what a running controller applies and remembers can be from its law's output words."""

from dataclasses import dataclass

import numpy as np

from empc.base.arrays import Floats
from empc.synth.fixed.words import WordFormat, ends_of

# Half a count or step, and a little for the rounded gain that converts it.
HALF = 0.505


@dataclass(frozen=True, eq=False)
class OutputErrors:
    """`counts` has the size of each output's count, or zero if it has no converter.

    `past_steps` are those of the past outputs' parameters, and `rates` is the input stage's.
    """

    words: tuple[WordFormat, ...]
    counts: Floats
    past_steps: Floats
    rates: Floats | None
    operating_input: Floats

    @property
    def of_counts(self) -> Floats:
        """How far each output's count can be from its word.

        A limit between two counts moves inwards, and so may a rate limit. That also counts from the
        past count, whereas the word's counts from the past output's parameter.
        """
        if self.rates is None:
            return self.counts
        m, is_limited = len(self.counts), np.isfinite(self.rates).any(axis=0) & (self.counts > 0)
        lag = self.of_past[:m] + 2 * self._steps + 2 * self.past_steps[:m]
        return np.asarray(self.counts + lag * is_limited)

    @property
    def of_past(self) -> Floats:
        """How far a past output's parameter is from its count, beyond the rounding to a word."""
        noise = (HALF - 0.5) * self.past_steps
        if self.rates is not None:  # the newest includes the remainder
            noise[: len(self.counts)] += self.counts / 2 + self._steps
        return np.asarray(noise * np.resize(self.counts > 0, len(noise)))

    @property
    def when_set(self) -> Floats:
        """How far a past output is from the true input, after a reset or when it was set."""
        low, high = ends_of(self.words)
        beyond = abs(self.operating_input - self.operating_input.clip(low, high))
        return np.asarray(np.where(self.counts > 0, self.counts, self._steps) / 2 + beyond)

    @property
    def _steps(self) -> Floats:
        return np.array([word.lsb for word in self.words])
