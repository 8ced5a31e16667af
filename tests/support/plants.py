"""Seeded random MPC problems."""

import numpy as np

from empc.synth.problem import Problem


def random_units(seed, states, inputs, decades=3):
    """The size of each state and input in `random_problem` with the same arguments."""
    units = 10 ** np.random.default_rng([seed, 1]).uniform(-decades, decades, states + inputs)
    return units[:states], units[states:]


def random_problem(
    seed, states, inputs, *, prediction=None, control=None, terminal="none", decades=3, **tables
):
    """A stable or mildly unstable plant with lopsided bounds around the origin.

    Units range from 10^-decades to 10^decades; the problem is otherwise the same for every
    `decades`. `terminal` is the terminal set. The default horizon shrinks as the plant grows, to
    keep the regions few. `tables` are passed on to Problem, as in `precision={...}`.
    """
    rng = np.random.default_rng([seed, 0])
    x_unit, u_unit = random_units(seed, states, inputs, decades)
    A = np.eye(states) + 0.5 * rng.normal(size=(states, states)) / np.sqrt(states)
    A *= rng.uniform(0.8, 1.1) / np.abs(np.linalg.eigvals(A)).max()
    B = 0.4 * rng.normal(size=(states, inputs))
    if prediction is None:
        prediction = 3 if states * inputs <= 3 else 2 if states * inputs <= 8 else 1
    return Problem(
        name=f"random_{seed}",
        plant={"A": A * x_unit[:, None] / x_unit, "B": B * x_unit[:, None] / u_unit, "dt": 0.1},
        cost={
            "Q": rng.uniform(0.2, 2, states) / x_unit**2,
            "R": rng.uniform(0.2, 2, inputs) / u_unit**2,
        },
        constraints={
            "x_min": -rng.uniform(1, 3, states) * x_unit,
            "x_max": rng.uniform(1, 3, states) * x_unit,
            "u_min": -rng.uniform(0.4, 1, inputs) * u_unit,
            "u_max": rng.uniform(0.4, 1, inputs) * u_unit,
            "terminal": terminal,
        },
        horizon={"prediction": prediction, "control": control},
        **tables,
    )
