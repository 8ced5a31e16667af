"""The published plants on which invariant sets are compared, as plain matrices."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm, solve_discrete_are

from empc.synth.sets import Family, Member, Polytope, Zonotope

MASS, INERTIA, FRONT, REAR = 2164.0, 4373.0, 1.3384, 1.6456
DT = 0.025


@dataclass(frozen=True)
class Case:
    A: np.ndarray
    B: np.ndarray
    constraints: Polytope
    disturbance: Zonotope
    Q: np.ndarray
    R: np.ndarray

    @property
    def plant(self):
        return self.A, self.B, self.constraints, self.disturbance

    def closed(self, K):
        """The loop and the allowed states under u = Kx."""
        return self.A + self.B @ K, self.constraints.preimage(np.vstack([np.eye(len(self.A)), K]))

    def riccati(self):
        return solve_discrete_are(self.A, self.B, self.Q, self.R)

    def lqr_gain(self):
        P = self.riccati()
        return -np.linalg.solve(self.R + self.B.T @ P @ self.B, self.B.T @ P @ self.A)

    def in_units(self, x, u):
        """The same problem in the variables x·state and u·input."""
        return Case(
            self.A * x[:, None] / x,
            self.B * x[:, None] / u,
            self.constraints.preimage(np.diag(1 / np.concatenate([x, u]))),
            np.diag(x) @ self.disturbance,
            self.Q / np.outer(x, x),
            self.R / np.outer(u, u),
        )


def symmetric_box(*limits):
    return Polytope.box(-np.array(limits), limits)


def bicycle(Cf, Cr, V):
    """The derivative of (e_y, v, e_ψ, r) as a matrix on that state and the steering angle."""
    moment, damping = FRONT * Cf - REAR * Cr, FRONT**2 * Cf + REAR**2 * Cr
    return np.array(
        [
            [0, 1, V, 0, 0],
            [0, -(Cf + Cr) / (MASS * V), 0, -V - moment / (MASS * V), Cf / MASS],
            [0, 0, 0, 1, 0],
            [0, -moment / (INERTIA * V), 0, -damping / (INERTIA * V), FRONT * Cf / INERTIA],
        ]
    )


def side_wind(wind=100.0):
    """Lane keeping, after Gupta and Falcone (2018)."""
    model = DT * bicycle(142590, 228088, 80 / 3.6)
    force = 2.5 * np.pi / 2
    moment = force - 3.3 * (np.pi / 2) ** 3 + (FRONT - REAR) / 2 * force
    E = DT * np.array([[0], [force / MASS], [0], [moment / INERTIA]])
    return Case(
        np.eye(4) + model[:, :4],
        model[:, 4:],
        symmetric_box(0.4, 3, np.radians(10), np.inf, np.radians(5)),
        E @ Zonotope.box(-wind, wind),
        np.diag([10.0, 1, 1, 1]),
        np.eye(1),
    )


def curve_following(curvature=0.012):
    """Steering-rate control on a curved road, after Ni's thesis."""
    V = 50 / 3.6
    model = np.zeros((7, 7))
    model[:4, :5], model[4, 5], model[2, 6] = bicycle(150540, 122380, V), 1, -V
    step = expm(DT * model)[:5]
    Q = np.diag([19130.0, 610, 117240, 0, 176570])
    Q[1, 2] = Q[2, 1] = 8440
    return Case(
        step[:, :5],
        step[:, 5:6],
        symmetric_box(0.2, 0.4, *np.radians([30, 15, 30, 40])),
        step[:, 6:] @ Zonotope.box(-curvature, curvature),
        Q,
        np.eye(1),
    )


def truck(curvature, step, Q, R):
    """The road-aligned kinematics of Lima, Pereira, Mårtensson and Wahlberg (2018)."""
    A, B = np.array([[1, step], [-(curvature**2) * step, 1]]), np.array([[0], [step]])
    limits = symmetric_box(5, np.pi / 2, 0.18)
    return Case(A, B, limits, Zonotope.origin(2), np.diag(Q), np.array([[R]]))


def truck_family(step, Q, R, rate=None):
    def member(curvature):
        case = truck(curvature, step, Q, R)
        rates = None if rate is None else symmetric_box(rate)
        return Member(case.A, case.B, case.lqr_gain(), case.constraints, rates)

    return Family(member, np.linspace(-0.18, 0.18, 21))
