"""How far the observer's estimate can be from the true state, at any time.

The prediction is off by p = Aε + d, where ε is the last estimate's error and d holds all that the
observer does not know. With the sensors' errors v and its own rounding ρ,

    ν = Cp + v   is the innovation, and   ε⁺ = p − Lν − ρ.

So ε is a sum of the responses to bounded inputs. The estimate itself moves like the plant, with
Lν + ρ in place of the disturbance (Mayne, Raković, Findeisen and Allgöwer 2006).
"""

from dataclasses import dataclass

import numpy as np

from empc.base.arrays import Floats
from empc.synth.description.dynamics import STABILITY_MARGIN, spectral_radius
from empc.synth.fixed.exact_input_stage import Estimator, summed_response
from empc.synth.sets import Zonotope


def lasting_support(loop: Floats, added: Zonotope, directions: Floats) -> Floats:
    """The most that each direction reaches in the long run, as x⁺ = loop·x + `added`.

    If `added` holds zero, then from x = 0 it never reaches more.
    """
    n, count = len(loop), len(directions)
    with_outputs = np.vstack([np.eye(n), directions])
    extended = np.pad(with_outputs @ loop, [(0, 0), (0, count)])
    spread = summed_response(extended, with_outputs @ added.generators)[n:].sum(axis=1)
    return np.asarray(directions @ np.linalg.solve(np.eye(n) - loop, added.centre) + spread)


def state_loop(estimator: Estimator, states: int) -> Floats:
    """(I − LC)A for the plant's states alone, to which an estimated disturbance is an input."""
    return np.asarray(estimator.correction[:states, :states] @ estimator.A[:states, :states])


def states_converge(estimator: Estimator, states: int) -> bool:
    return spectral_radius(state_loop(estimator, states)) <= 1 - STABILITY_MARGIN


@dataclass(frozen=True, eq=False)
class EstimateError:
    """d is in `unknown`, which holds zero, give or take `start`. v and ρ are within ± theirs.

    `start` is what the first estimate's error may leave of itself in a prediction.
    """

    estimator: Estimator
    unknown: Zonotope
    start: Floats
    sensor_errors: Floats
    rounding: Floats

    @property
    def gain(self) -> Floats:
        return self.estimator.L[: len(self.start)]

    @property
    def sensors(self) -> Floats:
        return self.estimator.sensors[:, : len(self.start)]

    def support(self, directions: Floats) -> Floats:
        """The largest d·ε for each row d."""
        n = len(self.start)
        added = self.estimator.correction[:n, :n] @ self._unforeseen
        added += self.gain @ Zonotope.box(-self.sensor_errors, self.sensor_errors)
        added += Zonotope.box(-self.rounding, self.rounding)
        return lasting_support(state_loop(self.estimator, n), added, directions)

    @property
    def innovation(self) -> Floats:
        """The rows (low, high) of ν."""
        n, both = len(self.start), np.vstack([-self.sensors, self.sensors])
        reach = self.support(both @ self.estimator.A[:n, :n]) + self._unforeseen.support(both)
        return np.asarray((reach.reshape(2, -1) + self.sensor_errors) * [[-1], [1]])

    def warm_up(self, first_error: Floats) -> int:
        """The samples after which an error within ±`first_error` leaves no more than `start`."""
        n = len(self.start)
        loop, A = state_loop(self.estimator, n), self.estimator.A[:n, :n]
        samples = 0
        # It only has to be so small once: from then on it is one of the bounded inputs.
        while not (
            abs(A @ np.linalg.matrix_power(loop, samples)) @ first_error <= self.start
        ).all():
            samples += 1 + samples // 16
        return samples + 1

    @property
    def _unforeseen(self) -> Zonotope:
        return self.unknown + Zonotope.box(-self.start, self.start)
