import itertools
import os
import subprocess
import sys

import numpy as np
import pytest

from empc.base.errors import InputError
from empc.boards.fpga.catalog import FPGA_BOARDS
from empc.boards.fpga.fit import fit_board
from empc.sim.verify import feasible_words
from empc.synth.fixed.words import Status, to_values
from empc.synth.mpqp.online import solve_online
from empc.synth.problem import Problem
from tests.support.cases import case, design_of, lane_keeping, lane_keeping_design
from tests.support.paths import ROOT
from tests.support.plants import random_problem


def assert_claims_hold(design, words):
    """Return the largest error as a share of the bound, which words are feasible, and statuses."""
    controller, certificate = design.controller, design.certificate
    theta = to_values(controller.parameters, words)
    outputs, status = controller.evaluate(theta)
    optimum, feasible = solve_online(design.mpqp, theta)
    share = (abs(outputs - optimum)[feasible] / certificate.error_bound).max()
    assert share <= 1
    assert (certificate.error_bound <= certificate.tolerance).all()
    assert (status[feasible] == Status.OK).all()
    assert ((design.mpqp.output_min <= outputs) & (outputs <= design.mpqp.output_max)).all()
    return share, feasible, status


def test_lane_keeping_keeps_its_bound_on_100_000_words():
    design = lane_keeping_design(7)
    assert design.certificate.error_bound[0] <= 0.001 * np.radians(10)
    share, feasible, _ = assert_claims_hold(design, feasible_words(design, 100_000))
    assert feasible.sum() == 100_000
    assert share > 0.35  # the bound, which covers the band too, is no wild overestimate


@pytest.mark.parametrize(
    "seed", [pytest.param(k, marks=[pytest.mark.long] * (k in (10, 11, 16, 17))) for k in range(18)]
)
def test_random_plants(seed):
    terminal = "lqr" if seed % 4 else "none"
    design = design_of(random_problem(100 + seed, 1 + seed % 6, 1 + seed // 6, terminal=terminal))
    limit, n = design.controller.input_limit, len(design.controller.parameters)
    anywhere = np.random.default_rng(seed).integers(-limit, limit + 1, (1000, n))
    assert_claims_hold(design, np.vstack([feasible_words(design, 2000), anywhere]))


@pytest.mark.parametrize(
    "problem",
    [
        case("double_integrator", precision={"input_bits": 8}),
        case("double_integrator", precision={"input_bits": 7}, constraints={"u_max": [0.4]}),
        case("degenerate", precision={"input_bits": 6}),
        case("bemporad_2002", precision={"input_bits": 6, "output_bits": 6, "tolerance": 0.02}),
        lane_keeping(3, precision={"input_bits": 4}),
    ],
)
def test_every_input_word(problem):
    design = design_of(problem)
    limit, n = design.controller.input_limit, len(design.controller.parameters)
    words = np.array(list(itertools.product(range(-limit, limit + 1), repeat=n)))
    _, feasible, status = assert_claims_hold(design, words)
    # The band is far narrower than a word here, so few infeasible words can lie in it.
    assert (status[~feasible] == Status.OK).sum() <= 0.002 * len(words)


@pytest.mark.parametrize("tolerance", [0.1, 1e-4, 1e-5])
def test_other_tolerances(tolerance):
    design = design_of(lane_keeping(3, precision={"tolerance": tolerance}))
    assert design.certificate.tolerance[0] == pytest.approx(tolerance * np.radians(10))
    assert_claims_hold(design, feasible_words(design, 3000))


def test_output_without_limits_takes_its_range_from_the_optimum():
    (output,) = design_of(case("bemporad_2002")).controller.outputs
    assert (output.min, output.max) == (-2, 2)


def test_measurement_effect_is_gain_times_half_a_step():
    design = design_of(case("double_integrator", constraints={"u_min": [-99], "u_max": [99]}))
    steps = np.diag([f.lsb for f in design.controller.parameters])
    local = abs(solve_online(design.mpqp, steps / 2)[0]).sum()
    assert local * (1 - 1e-9) <= design.certificate.measurement_effect[0] < 3 * local


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"precision": {"tolerance": 1e-9}}, "precision.tolerance: .* cannot be reached"),
        ({"precision": {"output_bits": 8}}, "Raise the tolerance; or raise output_bits"),
        ({"precision": {"plane_bits": 4}}, "Leave out plane_bits"),
        ({"limits": {"nodes": 20}, "precision": {"form": "tree"}}, "limits.nodes"),
        ({"limits": {"vertices": 100}, "precision": {"form": "tree"}}, "limits.vertices"),
    ],
)
def test_refusals(tables, message):
    with pytest.raises(InputError, match=message):
        design_of(lane_keeping(3, **tables))


def test_tables_do_not_depend_on_the_thread_count():
    script = "from tests.support.cases import *; print(lane_keeping_design(4).controller.digest)"
    for threads in ("1", "3"):
        names = ("NUMBA_NUM_THREADS", "OPENBLAS_NUM_THREADS")
        environment = os.environ | dict.fromkeys(names, threads)
        printed = subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, env=environment)
        assert int(printed) == lane_keeping_design(4).controller.digest


def integrators(order, dt, x_min, x_max, steps, **tables):
    return Problem(
        name="integrators",
        plant={"A": np.eye(order, k=1), "B": np.eye(order)[-1], "dt": dt, "discretize": "zoh"},
        cost={"Q": [1] * order, "R": 0.1},
        constraints={"x_min": x_min, "x_max": x_max, "u_min": [-1], "u_max": [1]},
        horizon={"prediction": steps},
        **tables,
    )


def test_steep_slivers_that_the_words_can_still_follow():
    design = design_of(integrators(2, 0.005, [-10, -2], [10, 2], 3))
    words = feasible_words(design, 2000)
    words[::2, 0] = design.controller.input_limit - np.arange(1000) % 8
    assert_claims_hold(design, words)


@pytest.mark.parametrize("rows", [([[1, 0], [-1, 0]], [1, -1]), ([[1, 0]], [-50])])
def test_constant_output(rows):
    A, b = rows
    design = design_of(case("bemporad_2002", mpqp={"A": A, "b": b, "B": np.zeros((len(b), 2))}))
    assert_claims_hold(design, feasible_words(design, 100))


def test_huge_bounds_do_not_make_a_lopsided_problem_look_symmetric():
    A = np.vstack([np.eye(2), -np.eye(2), *(k * np.array([[1, k], [-1, -k]]) for k in range(1, 6))])
    tables = {"A": A, "b": [2, 2, 2, 1.999] + [1e12] * 10, "B": np.zeros((14, 2))}
    design = design_of(case("bemporad_2002", mpqp=tables))
    assert not design.partition.symmetric
    assert_claims_hold(design, feasible_words(design, 500))


def test_size_and_latency_goals():
    balanced = lane_keeping_design(4).controller
    small, quick = (
        design_of(lane_keeping(4, precision={"optimize": goal})) for goal in ("size", "latency")
    )
    assert len(small.controller.nodes) < len(balanced.nodes)
    assert small.controller.memory_bits < 0.7 * balanced.memory_bits
    assert small.controller.evaluate(np.zeros((1, 4)))[0].tolist() == [[0]]
    assert quick.controller.max_depth < balanced.max_depth
    for design in (small, quick):
        assert_claims_hold(design, feasible_words(design, 2000))


def test_lane_keeping_tables_are_small():
    controller = lane_keeping_design(7).controller
    assert controller.memory_bits <= 24 * 1024 * 8
    assert controller.max_depth <= 16


@pytest.mark.long
def test_the_smallest_lane_keeping_tables_fit_14_kib_and_keep_their_bound():
    design = design_of(lane_keeping(7, precision={"optimize": "size"}))
    assert design.controller.memory_bits <= 14 * 1024 * 8
    assert fit_board(design.controller, FPGA_BOARDS["icebreaker"]).fits
    assert_claims_hold(design, feasible_words(design, 100_000))


@pytest.mark.long
def test_status_of_a_feasible_set_with_over_a_thousand_facets():
    design = design_of(case("path_preview", horizon={"prediction": 23}))
    assert len(design.partition.feasible_rows) > 1000
    assert_claims_hold(design, feasible_words(design, 1000))


@pytest.mark.parametrize("steps", [2, 3, 7])
def test_an_odd_law_is_exactly_zero_at_the_origin(steps):
    outputs, _ = lane_keeping_design(steps).controller.evaluate(np.zeros((1, 4)))
    assert outputs.tolist() == [[0]]
