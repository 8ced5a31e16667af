"""Settling proofs must survive hostile runs, fail for loops that do not settle, and be repeated."""

from dataclasses import replace
from functools import cache
from itertools import islice

import numpy as np
import pytest

from empc.base.errors import CheckError
from empc.base.progress import silent
from empc.build import compile_problem
from empc.build.claims import check_claims
from empc.build.settling import prove_settling, repeat_settling, sampled_plant
from empc.cli.summary import summary
from empc.html.render import render_report
from empc.store.report import make_report
from empc.store.saved import load_build, save_build
from empc.synth.certificate import geometry
from empc.synth.certificate.closed_loop.step import spans
from empc.synth.certificate.settling.image import ClampedLaw, ScaledLoop
from empc.synth.certificate.settling.tube import Section
from empc.synth.certificate.settling.words import WordBoxes
from empc.synth.description.mpc import Mpc
from empc.synth.fixed.words import Status, to_values
from empc.synth.kernels.rows import box_rows, excess
from empc.synth.problem import Problem, Settling
from empc.synth.sets import Polytope
from tests.support.disturbed import CART, built_cart, cart, corners
from tests.support.tables import ABSENT, changed

BOX = {"x_min": [-2, -0.5], "x_max": [2, 0.5]}


@cache
def settled(variant):
    build = built_cart(variant)[0]
    problem = build.problem.model_copy(update={"settling": Settling(facets=20, max_steps=60)})
    proof = prove_settling(problem, build.design, build.closed_loop, silent)
    return with_proof(replace(build, problem=problem), proof)


def with_proof(build, proof):
    return replace(build, analyses=(replace(build.analysis, settling=proof),))


def scaled_loop(build, plant):
    scale = geometry.words_per_unit(build.design.partition, build.controller)
    return ScaledLoop.of(plant, build.controller, ClampedLaw.of(build.controller, scale))


def step(build, plant, x, rng, share=1):
    noise = share * rng.choice(corners(-plant.noise, plant.noise), len(x))
    u, status = build.controller.evaluate(x + noise)
    w = share * rng.choice(corners(plant.w_min, plant.w_max), len(x))
    return x @ plant.A.T + u @ plant.B.T + w @ plant.E.T, status


@pytest.mark.parametrize("variant", ["coarse", "lopsided", "two inputs", "rate limit", "delay"])
def test_no_successor_passes_its_bound(variant):
    build, plant = built_cart(variant)
    n, rng = len(plant.A), np.random.default_rng(0)
    loop, (middle, half) = scaled_loop(build, plant), spans(build.controller.parameters)
    directions = rng.normal(size=(30, n))
    for size in (1e-4, 1e-2, 0.1, 0.2):
        centre, rows = rng.uniform(-0.2, 0.2, n), box_rows(n)
        rows[:, -1] = size + rows[:, :-1] @ centre
        bounds = Section.of(rows).successors(loop).support(directions)[0]
        x = centre + size * rng.uniform(-2, 2, (4000, n)).clip(-1, 1)
        later, status = step(build, plant, middle + half * x, rng)
        found = ((later[status == Status.OK] - middle) / half @ directions.T).max(axis=0)
        assert (found <= bounds).all()
        assert np.median(bounds - found) < 0.05


@pytest.mark.parametrize("variant", ["coarse", "lopsided", "two inputs", "delay"])
def test_the_boxes_of_the_words_hold_every_run_and_shrink(variant):
    build, plant = built_cart(variant)
    plant = replace(plant, w_min=0 * plant.w_min, w_max=0 * plant.w_max, noise=0 * plant.noise)
    n, rng = len(plant.A), np.random.default_rng(0)
    loop, (middle, half) = scaled_loop(build, plant), spans(build.controller.parameters)
    rest, rows = -middle / half, box_rows(n)
    rows[:, -1] = np.tile(8 * loop.steps, 2) + rows[:, :-1] @ rest
    x = rest + loop.steps * rng.uniform(-8, 8, (1000, n))
    first = WordBoxes.covering(rows, loop, build.controller, 100_000)
    for cover in islice(first.narrowing(3000), 10):
        x = (step(build, plant, middle + half * x, rng)[0] - middle) / half
        x = x[excess(rows, x) <= 0]
        low, high = cover.boxes.swapaxes(0, 1)
        assert all(((low <= state) & (state <= high)).all(axis=1).any() for state in x[:200])
    assert len(x) > 30
    assert np.mean((first.extents - cover.extents) / np.tile(loop.steps, 2)) > 3


@pytest.mark.parametrize("is_one_range", [False, True])
def test_the_error_covers_the_words_that_the_running_controller_feeds_back(is_one_range):
    limits = {"u_min": None, "u_max": None, "input": {"A": [[1], [-1]], "b": [1, 1]}}
    changes = {"constraints": {} if is_one_range else limits, "plant": {"delay": 1}}
    changes["precision"] = {"input_bits": 13, "output_bits": 6, "tolerance": 0.1}
    build = compile_problem(cart(changes, {"disturbance": {"robust": False}}))
    controller, plant = build.controller, sampled_plant(Mpc.of(build.problem))
    stage, outputs = controller.input_stage, np.arange(-31, 32)[:, None]
    words = stage.parameters(stage.sources(np.zeros((63, 2), int), outputs))
    off = to_values(controller.parameters, words)[:, 2:] - to_values(controller.outputs, outputs)
    loop, worst = scaled_loop(build, plant), abs(off).max() / controller.parameters[2].lsb
    assert (worst <= 0.5) == is_one_range
    assert worst <= loop.error[2] / loop.steps[2] < (0.50001 if is_one_range else 0.52)


@pytest.mark.parametrize("variant", ["coarse", "lopsided"])
def test_hostile_runs_settle_in_time_and_come_near_the_bounds(variant):
    build, rng = settled(variant), np.random.default_rng(0)
    proof, plant = build.analysis.settling, sampled_plant(Mpc.of(build.problem))
    vertices = Polytope(proof.start.A, proof.start.b).vertices()
    x = rng.choice(vertices + 1e-9 * (vertices.mean(axis=0) - vertices), 1000)
    for claim, share in ((proof.disturbed, 1), (proof.undisturbed, 0)):
        late = []
        for k in range(claim.steps + 20):
            late += [x] * (k >= claim.steps)
            x, status = step(build, plant, x, rng, share)
            assert (status == Status.OK).all()
        late = np.vstack(late)
        assert ((claim.min <= late) & (late <= claim.max)).all()
        assert not share or (claim.max - claim.min < 2 * np.ptp(late, axis=0)).all()
    assert (np.ptp([claim.min, claim.max], axis=0) < 0.1 * np.ptp(vertices, axis=0)).all()


def test_from_a_soft_designs_set_a_sensors_error_is_within_the_bounds():
    sensor = {"w_min": [0, 0], "w_max": [0, 0], "sensor_error": {"x1": 0.1}}
    ranges = {"theta_min": [-6, -3], "theta_max": [6, 3]}
    more = {"disturbance": sensor, "constraints": ranges, "settling": {"facets": 20}}
    build = compile_problem(cart({"soft": {"state": 100}}, more))
    claim, start = build.analysis.settling.disturbed, build.analysis.settling.start
    x, plant = (1 - 1e-9) * Polytope(start.A, start.b).vertices(), CART["plant"]
    for _ in range(claim.steps):
        u, status = build.controller.evaluate(x + np.array([0.1, 0]))
        assert (status == Status.OK).all()
        x = x @ np.transpose(plant["A"]) + u * plant["B"]
    assert ((claim.min <= x) & (x <= claim.max)).all()
    assert claim.min[0] < x[0, 0] < -0.09


def test_a_start_that_the_loop_loses_is_refuted_by_a_run():
    """Without a terminal set, a horizon of one step brakes too late."""
    short = {"constraints": {"terminal": "none", "u_min": [-0.2], "u_max": [0.2]}}
    short |= {"horizon": {"prediction": 1}, "disturbance": {"robust": False}}
    build = compile_problem(cart(short, {"settling": {"x_min": [0, 0], "x_max": [1, 1.5]}}))
    escape, plant = build.analysis.settling.escape, sampled_plant(Mpc.of(build.problem))
    u, status = build.controller.evaluate(escape.states)
    later = escape.states @ plant.A.T + u @ plant.B.T + plant.E @ escape.disturbance
    assert later[:-1] == pytest.approx(escape.states[1:])
    assert (status != Status.OK).nonzero()[0].tolist() == [len(status) - 1] != [0]
    assert "Settling: refuted." in summary(make_report(build))


def test_the_proof_does_not_pass_for_tables_that_drive_the_state_away():
    build = settled("coarse")
    problem = build.problem.model_copy(update={"settling": Settling(**BOX, facets=20)})
    proof = prove_settling(problem, build.design, None, silent)
    unsafe = replace(
        build.design, controller=replace(build.controller, laws=-build.controller.laws)
    )
    assert repeat_settling(problem, build.design, None, proof, silent).startswith("proved")
    with pytest.raises(CheckError, match="may leave the feasible set"):
        repeat_settling(problem, unsafe, None, proof, silent)


@pytest.mark.parametrize(
    ("variant", "keys", "verdict", "remedy"),
    [
        ("coarse", BOX | {"max_steps": 3}, "undecided", "raise settling.max_steps"),
        ("coarse", {}, "undecided", "give settling.x_min"),
        ("max-min", BOX, "not covered", 'precision.form = "tree"'),
    ],
)
def test_without_a_verdict_it_says_what_to_change(variant, keys, verdict, remedy):
    build = built_cart(variant)[0]
    problem = build.problem.model_copy(update={"settling": Settling(**keys)})
    proof = prove_settling(problem, build.design, None, silent)
    assert proof.verdict == verdict
    assert remedy in proof.reason


def test_a_proof_needs_no_disturbance_table_and_is_saved_shown_and_repeated(tmp_path):
    tables = changed(CART, {"plant.E": ABSENT, "disturbance": ABSENT}) | {"settling": BOX}
    save_build(compile_problem(Problem(**tables)), tmp_path / "saved")
    build = load_build(tmp_path / "saved")
    report = make_report(build)
    assert report["settling"]["disturbed"] is None
    assert max(report["settling"]["undisturbed"]["max"]) < 0.01
    assert "Settling: proved." in summary(report)
    assert "From the stated box, with no disturbance" in render_report(build, report)
    assert check_claims(build)[-1].detail == "proved again, with the same bounds and steps"


@pytest.mark.parametrize(
    ("forge", "message"),
    [
        (lambda claim: replace(claim, steps=claim.steps // 2), "may be beyond its bounds"),
        (lambda claim: replace(claim, max=0.8 * claim.max), "may be beyond its bounds"),
        (lambda c: replace(c, set=replace(c.set, b=c.set.b / 2)), "may not keep coming"),
    ],
)
@pytest.mark.parametrize("part", ["disturbed", "undisturbed"])
def test_verify_rejects_a_claim_that_is_too_good(part, forge, message):
    build = settled("coarse")
    proof = build.analysis.settling
    forged = replace(proof, **{part: forge(getattr(proof, part))})
    with pytest.raises(CheckError, match=message):
        repeat_settling(build.problem, build.design, build.closed_loop, forged, silent)
