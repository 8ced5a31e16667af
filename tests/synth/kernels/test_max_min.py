"""The proofs that a max–min expression is never too low or too high, against HiGHS."""

import itertools

import numpy as np
import pytest
from scipy.optimize import linprog

from empc.synth.kernels.max_min import first_too_high, first_too_low
from empc.synth.kernels.region_lp import room_for
from empc.synth.kernels.rows import unit_rows
from empc.synth.max_min.expression import flat

MARGIN = 1e-5


class Trial:
    """A random expression over one region. Its terms share laws, some of them steep or parallel."""

    def __init__(self, seed, terms=3, length=2):
        rng = np.random.default_rng(seed)
        n = self.n = rng.integers(1, 7)
        self.rows, self.boundary = (
            unit_rows(np.c_[rng.normal(size=(count, n)), rng.uniform(0.2, 1, count)])
            for count in (n + 1, 4 * n)
        )
        self.target = np.append(rng.normal(size=n), 0) * 0.01
        self.laws = rng.normal(size=(terms * length - 1, n + 1)) * 0.1
        self.laws[0, :-1] = self.laws[1, :-1] * rng.choice([1, -1, 1e3])
        self.laws[-1, :-1] *= rng.integers(2)
        self.laws += self.target
        self.terms = [rng.permutation(len(self.laws))[:length] for _ in range(terms)]
        starts, centre = np.array([0, len(self.rows)]), np.zeros((1, n))
        own = room_for(self.rows, starts)
        self.regions = self.rows, starts, centre, self.target[None], self.boundary, own

    def largest_least(self, gaps):
        """The most that the least of these affine functions reaches in the region."""
        sides = np.vstack([self.rows, self.boundary])
        A = np.block([[sides[:, :-1], 0 * sides[:, -1:]], [-gaps[:, :-1], 1 + 0 * gaps[:, -1:]]])
        b, bounds = np.append(sides[:, -1], gaps[:, -1]), [(-1, 1)] * self.n + [(None, None)]
        return -linprog(-np.eye(self.n + 1)[-1], A, b, bounds=bounds).fun

    def shortfall(self):
        """Where the expression is low, each term has a low law. So try every choice of them."""
        choices = set(map(frozenset, itertools.product(*self.terms)))
        return max(self.largest_least(self.target - self.laws[list(each)]) for each in choices)

    def is_too_low(self, error):
        tables = self.regions, 0, self.laws, *flat(self.terms)
        return first_too_low(*tables, error, error, np.empty(self.n)) == 0

    def is_too_high(self, term, error):
        known = np.zeros((1, len(self.laws)), np.int8)
        return first_too_high(self.regions, 0, self.laws, term, error, known, np.empty(self.n)) == 0


@pytest.mark.parametrize("seed", range(20))
def test_both_proofs_turn_at_the_true_error(seed):
    trial = Trial(seed)
    # Beyond an error of 1, the clamp would decide.
    if (low := trial.shortfall()) < 0.9:
        assert trial.is_too_low(low - MARGIN)
    assert not trial.is_too_low(low + MARGIN)
    for term in trial.terms:
        if (high := trial.largest_least(trial.laws[term] - trial.target)) < 0.9:
            assert trial.is_too_high(term, high - MARGIN)
        assert not trial.is_too_high(term, high + MARGIN)
