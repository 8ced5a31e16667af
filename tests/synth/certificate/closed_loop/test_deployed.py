"""The proofs for observers, converters, references, measured disturbances and soft constraints."""

import re

import numpy as np
import pytest

from empc.base.progress import silent
from empc.build import compile_problem
from empc.build.stages import prove_loop
from empc.sim.closed_loop import simulate
from empc.store.report import make_report
from empc.synth.certificate.running import deployment_of
from empc.synth.description.describe import describe
from empc.synth.description.mpc import Mpc
from empc.synth.fixed.words import Status, to_lanes, to_values
from empc.synth.mpqp.online import solve_online
from empc.synth.problem import Scenario
from tests.support.deployed import (
    ANY_SET,
    CONVERTERS,
    LOOPS,
    MEASURED,
    OBSERVER,
    REFERENCE,
    built_loop,
    hostile_runs,
)
from tests.support.disturbed import cart

LAG = {
    "plant": {"A": [[0.5]], "B": [1], "E": [1]},
    "cost": {"Q": [1]},
    "constraints": {"x_min": [-5], "x_max": [5], "terminal": "none"},
    "disturbance": {"w_min": [-0.001], "w_max": [0.001]},
}
LAG_OBSERVER = {"observer": {"sensors": ["x1"], "gain": [[0.3]]}}
NINE_COUNTS = {"io": {"u1": {"counts": [0, 8], "range": [-1, 1]}}}


def conditions(build):
    return " ".join(make_report(build)["closed_loop"]["assumptions"]["conditions"])


def stated(build, pattern):
    return np.array(re.search(pattern, conditions(build)).groups(), float)


def stated_error(build):
    return stated(build, r"than: x1 ([\d.]+), x2 ([\d.]+)")


@pytest.mark.parametrize("name", LOOPS)
def test_a_proved_loop_survives_hostile_runs(name):
    build = built_loop(name)
    assert build.closed_loop.holds, build.closed_loop.reason
    found = hostile_runs(build)
    assert found.is_safe and found.runs > 200, found
    if build.problem.observer:
        assert (found.error <= stated_error(build)).all()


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


def error_after_warm_up(build, inputs):
    """Of the undisturbed `LAG`, while its true input is set after each step."""
    controller, stage, delay = (
        build.controller,
        build.controller.input_stage,
        build.problem.plant.delay,
    )
    state, x = stage.rest[None], np.zeros((1, 1))
    for u, applied in zip(inputs, [0] * delay + inputs, strict=False):
        state = controller.step_lanes(to_lanes(controller.measurements, x), state)[2]
        state = stage.having_applied(state, to_lanes(controller.actuators, np.array([[u]])))
        x = 0.5 * x + applied
    words = stage.parameters(stage.sources(to_lanes(controller.measurements, x), state))
    return abs(to_values(controller.parameters, words) - x)[0, 0]


def test_the_input_of_a_warm_up_may_lie_between_two_counts():
    build = compile_problem(cart(LAG, LAG_OBSERVER, NINE_COUNTS))
    (samples,), (bound,) = stated(build, r"last (\d+) samples"), stated(build, r"than: x1 (\S+)")
    assert 0.9 * bound < error_after_warm_up(build, [0.124] * int(samples)) <= bound


def test_a_delayed_input_must_be_constant_during_a_warm_up():
    build = compile_problem(cart(LAG, LAG_OBSERVER, {"plant": {"delay": 1}}))
    (samples,), (bound,) = stated(build, r"last (\d+) samples"), stated(build, r"than: x1 (\S+)")
    assert error_after_warm_up(build, [0.5] * int(samples)) <= bound
    assert error_after_warm_up(build, [0.5, -0.5] * int(samples)) > bound
    assert "the true input was constant" in conditions(build)


@pytest.mark.parametrize(
    ("tables", "name", "counts", "ends"),
    [
        (REFERENCE, "x1_reference", [0, 254], [-4, 4.1]),
        (REFERENCE, "x1_reference", [100, 0], [-2, 2]),
        (MEASURED, "d1", [0, 20], [1.4, -1.3]),
        (MEASURED, "d1", [0, 255], [-0.2, 0.2]),
    ],
)
def test_a_signals_stated_range_is_all_that_its_converter_can_give(tables, name, counts, ends):
    build = compile_problem(
        cart(tables, ANY_SET, {"io": {name: {"counts": counts, "range": ends}}})
    )
    controller, count = build.controller, abs(np.diff(ends) / np.diff(counts))
    stated_ends = stated(build, rf"{name} between (\S+) and (\S+)")
    values = np.append(stated_ends, stated_ends + count * [-1, 1])
    lanes = to_lanes(controller.measurements, np.column_stack([np.zeros((4, 2)), values]))
    status = controller.step_lanes(lanes, np.zeros((4, 0), int))[1]
    assert status.tolist() == [Status.OK] * 2 + [Status.OUT_OF_RANGE] * 2


def test_rows_on_a_preview_alone_are_a_stated_assumption():
    preview = {"plant": {"F": [1]}, "preview": {"mode": "steps", "d_min": -1, "d_max": 1}}
    assert "rows that have no state" in conditions(compile_problem(cart(LAG, preview)))


def test_a_delayed_input_between_counts_is_a_stated_assumption():
    assert "exactly the controller's past counts" in conditions(built_loop("converters, delay"))


def test_the_remedy_for_an_undecided_max_min_law_helps():
    coarse = {"precision": {"output_bits": 8, "tolerance": 0.01}}
    tables = MEASURED, ANY_SET, coarse, {"horizon": {"prediction": 2}}
    found = compile_problem(cart(*tables, {"precision": {"form": "max-min"}})).closed_loop
    assert found.verdict == "undecided" and 'set precision.form = "tree"' in found.reason
    assert compile_problem(cart(*tables, {"precision": {"form": "tree"}})).closed_loop.holds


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


@pytest.mark.parametrize("name", ["converters, delay", "observer, delay", "constant reference"])
def test_a_worst_case_simulation_starts_as_the_proof_assumes(name):
    build, scenario = built_loop(name), Scenario(disturbance="worst-case", runs=40, steps=20)
    assert simulate(build.problem, build.design, scenario, certified=build.certified).passed
