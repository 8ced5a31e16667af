"""The proofs for observers, converters, references, measured disturbances and soft constraints."""

import re

import numpy as np
import pytest

from empc.base.progress import silent
from empc.build import compile_problem
from empc.build.stages import prove_loop
from empc.store.report import make_report
from empc.synth.certificate.running import deployment_of
from empc.synth.description.describe import describe
from empc.synth.description.mpc import Mpc
from empc.synth.fixed.words import Status, to_lanes, to_values
from empc.synth.mpqp.online import solve_online
from tests.support.deployed import (
    ANY_SET,
    CONVERTERS,
    LOOPS,
    OBSERVER,
    built_loop,
    hostile_runs,
)
from tests.support.disturbed import cart


def stated(build, pattern):
    conditions = make_report(build)["closed_loop"]["assumptions"]["conditions"]
    return np.array(re.search(pattern, " ".join(conditions)).groups(), float)


def stated_error(build):
    return stated(build, r"than: x1 ([\d.]+), x2 ([\d.]+)")


@pytest.mark.parametrize("name", LOOPS)
def test_a_proved_loop_survives_hostile_runs(name):
    build = built_loop(name)
    assert build.closed_loop.holds, build.closed_loop.reason
    found = hostile_runs(build)
    assert found.is_safe and found.runs > 200, found
    if build.problem.observer:
        half_steps = [word.lsb / 2 for word in build.controller.parameters[:2]]
        assert (found.error <= stated_error(build) + half_steps).all()


@pytest.mark.parametrize("name", ["observer", "converters, rates", "measured", "soft"])
def test_larger_errors_than_stated_do_break_it(name):
    assert not hostile_runs(built_loop(name), scale=3).is_safe


def test_a_reference_that_was_proved_constant_must_not_jump():
    build = built_loop("constant reference")
    assert "each reference is constant" in str(make_report(build)["closed_loop"]["assumptions"])
    assert not hostile_runs(build, references_jump=True).is_safe


def test_the_bound_on_the_estimates_error_is_nearly_reached():
    build = built_loop("observer")
    assert (hostile_runs(build).error > 0.9 * stated_error(build)).all()


def test_the_stated_warm_up_is_enough_from_any_state_and_a_third_of_it_is_not():
    slow = {"observer": {"sensor_noise": 1e-2}}
    build = compile_problem(cart(OBSERVER, slow))
    controller, (samples,) = build.controller, stated(build, r"last (\d+) samples")
    stage, x = controller.input_stage, np.array([[4.9, 0], [-4.9, 0]])
    state, errors = np.tile(stage.rest, (2, 1)), []
    for _ in range(int(samples) + 1):
        lanes = to_lanes(controller.measurements, x[:, :1])
        seen = to_values(controller.parameters, stage.parameters(stage.sources(lanes, state)))
        errors.append(abs(seen - x).max())
        state = stage.having_applied(controller.step_lanes(lanes, state)[2], np.zeros((2, 1), int))
    assert errors[-1] < 2 * controller.parameters[0].lsb < errors[len(errors) // 3]


@pytest.mark.parametrize(
    ("name", "worse"),
    [
        ("observer", {"disturbance": {"sensor_error": {"x1": 0.02}}}),
        ("observer", {"disturbance": {"w_max": [0.02, 0.02]}}),
        ("observer", {"constraints": {"x_max": [4.95, 2]}}),
        ("observer", {"io": {"x1": {"counts": [0, 2**20], "range": [-5, 4]}}}),
        ("observer, uncertain", {"disturbance": {"plants": [{"B": [0.45, 0.9]}]}}),
        ("converters, delay", {"io": {"u1": {"counts": [0, 15], "range": [-1, 1]}}}),
        ("constant reference", {"disturbance": {"w_max": [0.12, 0.07]}}),
        ("measured", {"disturbance": {"sensor_error": {"d1": 1.0}}}),
        ("soft", {"disturbance": {"w_max": [0.2, 0.1]}}),
    ],
)
def test_the_proof_fails_for_a_worse_loop_than_was_designed_for(name, worse):
    found = prove_loop(cart(*LOOPS[name], worse), built_loop(name).design, None, silent)
    assert found.verdict == "refuted" or "precision.input_bits" in found.reason


def test_a_count_and_the_past_output_stay_as_near_their_words_as_the_proof_allows():
    tight = {"constraints": {"du_min": [-0.0705], "du_max": [0.0705]}}  # just under 9 counts
    build = compile_problem(cart(CONVERTERS, ANY_SET, tight, {"disturbance": {"robust": False}}))
    controller, stage, rng = (
        build.controller,
        build.controller.input_stage,
        np.random.default_rng(0),
    )
    plant = deployment_of(describe(Mpc.of(build.problem)), controller).plant
    state, count, lag, off = np.tile(stage.rest, (300, 1)), None, 0, 0
    for step in range(60):
        if step % 10 == 0:
            lanes = to_lanes(controller.measurements, rng.uniform(-1, 1, (300, 2)) * [1, 0.2])
        theta = stage.parameters(stage.sources(lanes, state))
        if count is not None:
            off = max(off, abs(to_values(controller.parameters, theta)[:, 2:] - count).max())
        outputs, _, state = controller.step_lanes(lanes, state)
        count = to_values(controller.actuators, outputs)
        word = to_values(controller.outputs, controller.evaluate_lanes(theta)[0])
        lag = max(lag, abs(word - count).max())
    assert 0.9 * plant.w_max[-1] < lag <= plant.w_max[-1]
    assert 0.9 * plant.noise[2] < off <= plant.noise[2] + controller.parameters[2].lsb / 2


@pytest.mark.parametrize("name", ["constant reference", "measured", "soft"])
def test_a_nominal_design_is_refuted_by_a_step_that_replays(name):
    build = built_loop(name, robust=False)
    example, mpc = build.closed_loop.counter_example, Mpc.of(build.problem)
    plant, (x, signals) = describe(mpc).plant, np.split(example.state, [2])
    (u,), (status,) = build.controller.evaluate(example.state[None])
    assert status == Status.OK and (abs(example.disturbance) <= [0.1, 0.05]).all()
    later = plant.A @ x + plant.B @ u + example.disturbance
    later = np.append(later if plant.F is None else later + plant.F @ signals, signals)
    np.testing.assert_allclose(example.next_state, later, atol=1e-12)
    partition = build.design.partition
    is_in_range = abs(partition.scaled(later[None])).max() <= 1
    assert not (is_in_range and solve_online(build.design.mpqp, later[None])[1].any())


@pytest.mark.parametrize("name", ["observer", "integral"])
def test_an_enclosure_refutes_nothing_and_the_verdict_says_what_to_change(name):
    found = built_loop(name, robust=False).closed_loop
    assert found.verdict == "undecided" and found.reason.endswith("make the design robust")
