"""Which form of law `precision.form = "auto"` gives."""

import numpy as np
import pytest

from empc.build import compile_problem
from empc.synth.fixed.tree import TreeController
from empc.synth.mpqp.solve import solve_mpqp
from empc.synth.problem import Problem, formulate, load_problem
from empc.synth.problem.options import Limits, Precision
from empc.synth.rounding.form import has_small_tree, suits_tree
from empc.synth.tree import build, grow
from tests.support.cases import design_of, lane_keeping
from tests.support.paths import ROOT
from tests.support.tables import changed, example_tables


def solved(problem):
    mpqp = formulate(problem).mpqp
    partition = solve_mpqp(mpqp, problem.limits)
    assert not has_small_tree(partition)
    return mpqp, partition


def test_a_previewed_ramp_suits_a_tree_unless_its_memory_is_given():
    ramp = solved(Problem(**changed(example_tables("path_preview"), {"preview.mode": "ramp"})))
    assert suits_tree(*ramp, Precision(), Limits())
    assert not suits_tree(*ramp, Precision(memory=30), Limits())
    assert not suits_tree(*ramp, Precision(), Limits(vertices=100))


def test_three_masses_suit_no_tree_unless_a_limit_is_raised():
    chain = solved(load_problem(ROOT / "benchmarks/problems/three_masses.toml"))
    assert not suits_tree(*chain, Precision(), Limits())
    assert suits_tree(*chain, Precision(), Limits(nodes=10**6))


def test_twelve_states_in_one_coordinate_keep_a_tree():
    ones = np.ones(12)
    problem = Problem(
        plant={"A": 0.9 * np.eye(12), "B": np.linspace(0.1, 1, 12), "dt": 1},
        cost={"Q": ones, "R": 1},
        constraints={"u_min": -1, "u_max": 1, "theta_min": -ones, "theta_max": ones},
        horizon={"prediction": 1},
    )
    solved(problem)
    design = compile_problem(problem).design
    assert isinstance(design.controller, TreeController)
    assert design.certificate.bound_at_word
    assert design.partition.basis is None


def test_the_probe_estimates_a_trees_work(monkeypatch):
    roots, real = [], build.law_root
    monkeypatch.setattr(build, "law_root", lambda *a, **k: roots.append(real(*a, **k)) or roots[-1])
    design_of(lane_keeping(3))
    estimate = grow.probe(*roots[0], np.inf)
    assert estimate / 10 < grow.probe(*roots[0], estimate / 10) < estimate / 2
    monkeypatch.setattr(grow, "_PROBED", 10**9)  # it then visits every cell
    exact = grow.probe(*roots[0], np.inf)
    assert estimate != exact
    assert estimate == pytest.approx(exact, rel=0.4)
