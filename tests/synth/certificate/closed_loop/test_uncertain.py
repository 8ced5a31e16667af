"""Plants that change at will, against plants that are worked out one by one."""

import json
from dataclasses import replace
from functools import cache, partial

import numpy as np
import pytest
from scipy.optimize import nnls

from empc.build.claims import check_claims
from empc.build.compile import compile_with, job_of
from empc.build.stages import bank_rows_of
from empc.sim.closed_loop import simulate
from empc.store.folder import read_folder, write_folder
from empc.store.report import make_report
from empc.synth.certificate.closed_loop import certify_loop
from empc.synth.description.dynamics import discretise
from empc.synth.description.uncertain import held, rates_of, vertex_rates
from empc.synth.fixed.words import Status
from empc.synth.problem import Problem, Scenario, formulate
from empc.synth.sets import Polytope
from tests.remedies.problems import BODY, CAR, TRUCK
from tests.support.deployed import MEASURED
from tests.support.disturbed import built_cart, cart, corners
from tests.support.tables import changed

compile_problem = partial(compile_with, lambda stage, drafts: [job_of(stage, d)() for d in drafts])
PLANTS = [{"B": [0.35, 0.7]}, {"A": [[1, 1.2], [0, 1.05]], "E": [[1.3, 0], [0, 1]]}]
UNCERTAIN = {"disturbance": {"plants": PLANTS}, "constraints": {"terminal": "none"}}
BANK = changed(
    TRUCK,
    {
        "vehicle.road": "disturbance",
        "schedule": {"speed": [6, 9], "range": [5, 10], "error": 0.1},
        "disturbance": {"w_min": -0.02, "w_max": 0.02, "vehicle": {"speed": [5, 10]}},
    },
)
WORST = Scenario(x0="edge", runs=40, steps=40)


@cache
def uncertain_cart():
    return compile_problem(cart(UNCERTAIN))


@cache
def bank():
    return compile_problem(Problem(**BANK))


def at(problem, **keys):
    return Problem(**dict(problem) | {"vehicle": dict(problem.vehicle) | keys}).linear_plant


def draws(problem, count):
    low, high = np.array(list(problem.vehicle_ranges.values())).T
    shares = np.random.default_rng(0).uniform(-0.3, 1.3, (count, len(low))).clip(0, 1)
    return [dict(zip(problem.vehicle_ranges, low + s * (high - low), strict=True)) for s in shares]


def blend(vertices, point):
    """The weights of the vertices that give `point`, and by how much they miss it."""
    size = np.maximum(abs(vertices).max(axis=0), 1e-6)
    columns = np.c_[(vertices / size).reshape(len(vertices), -1), np.ones(len(vertices))].T
    return nnls(columns, np.append(point / size, 1), maxiter=10_000)


def around(*keys):
    return {key: [0.7 * BODY[key], 1.3 * BODY[key]] for key in keys}


@pytest.mark.parametrize(
    ("base", "vehicle", "ranges"),
    [
        (CAR, {"side_wind": True}, around("mass", "yaw_inertia", "front_stiffness")),
        (CAR, {"side_wind": True}, around("front_length", "rear_length")),
        (CAR, {"model": "path-error", "road": "disturbance"}, around("rear_stiffness")),
        (CAR, {"steering_lag": 0.2, "road": "disturbance"}, {"steering_lag": [0.1, 0.4]}),
        (TRUCK, {"road": "disturbance"}, {"curvature": [-0.1, 0.2]}),
    ],
)
def test_every_vehicle_is_a_blend_of_the_vertices_and_the_remainder(base, vehicle, ranges):
    problem = Problem(
        vehicle=base["vehicle"] | vehicle,
        cost={"Q": [1] * (len(base["cost"]["Q"]) + ("steering_lag" in vehicle)), "R": 1},
        constraints={},
        horizon=base["horizon"],
        disturbance={"w_min": -1, "w_max": 1, "vehicle": ranges | {"speed": [7, 25]}},
    )
    rates = vertex_rates(problem)
    reach = np.linspace(0.5, 2, rates.shape[2])
    steps, remainder = held(rates, problem.vehicle.dt, reach)
    used = []
    for keys in draws(problem, 25):
        plant = at(problem, **keys)
        weights, miss = blend(rates, rates_of(plant))
        assert miss < 1e-9
        true = discretise(plant)
        error = np.hstack([true.A, true.B, true.E]) - np.tensordot(weights, steps, axes=1)
        used.append((abs(error) @ reach / remainder).max())
    assert 0.05 < max(used) <= 1


def test_the_remainder_covers_the_rounding_of_a_stiff_hold():
    """The slow state's response is known in closed form, and is linear in what varies."""
    rates = np.array([[[-1, 0, b], [3e8, -1e9, 5e8]] for b in (0.9, 1.1)])
    steps, remainder = held(rates, 0.7, np.ones(3))
    true = [np.exp(-0.7), 0, -0.9 * np.expm1(-0.7)]
    assert abs(steps[0, 0] - true).sum() <= remainder[0] < 1e-3


def test_the_corners_alone_would_not_enclose_the_speeds_between():
    problem = Problem(**CAR, disturbance={"vehicle": {"speed": [10, 30]}})
    ends = np.array([rates_of(at(problem, speed=speed)) for speed in (10, 30)])
    assert blend(ends, rates_of(at(problem, speed=17)))[1] > 0.01


@pytest.mark.parametrize(
    "more",
    [
        {},
        {"horizon": {"control": 1}},
        {"plant": {"delay": 1}, "disturbance": {"plants": [{"B": [0.45, 0.9]}]}},
        {"plant": {"x_op": [1, 0.2], "u_op": [0.1]}, "disturbance": {"noise": [0.02, 0.01]}},
    ],
)
def test_each_plant_keeps_the_corners_of_the_certified_set_in_it(more):
    problem = cart(UNCERTAIN, more)
    build = compile_problem(problem) if more else uncertain_cart()
    region = Polytope(build.certified.A, build.certified.b)
    x = region.vertices()
    u, status = build.controller.evaluate(x)
    assert (status == Status.OK).all()
    w = corners(problem.disturbance.w_min, problem.disturbance.w_max)
    for own in (None, *problem.disturbance.plants):
        keys = {key: M for key, M in own or () if M}
        plant = discretise(problem.plant.model_copy(update=keys))
        applied = x[:, 2:] if problem.plant.delay else u
        for push in w @ plant.E.T:
            later = x[:, :2] @ plant.A.T + applied @ plant.B.T + push + plant.drift
            later = np.hstack([later, u])[:, : x.shape[1]]
            assert (later @ region.A.T <= region.b).all()


def test_a_design_for_one_plant_is_refuted_by_another_which_is_named():
    build = built_cart("plain")[0]
    loop = formulate(cart({"disturbance": {"plants": PLANTS[:1], "robust": False}})).loop
    example = certify_loop(loop, build.design.partition, build.controller).counter_example
    assert example.plant == "disturbance.plants[0]"
    later = [[1, 1], [0, 1]] @ example.state + np.array([0.35, 0.7]) * example.input
    assert later + example.disturbance == pytest.approx(example.next_state)
    assert build.controller.evaluate(example.next_state[None])[1] != Status.OK


def test_verify_repeats_the_proof_and_fails_for_a_plant_that_it_does_not_hold_for(tmp_path):
    write_folder(uncertain_cart(), tmp_path)
    build = read_folder(tmp_path)
    assert all(check.passed for check in check_claims(build))
    assumed = json.loads((tmp_path / "report.json").read_text())["closed_loop"]["assumptions"]
    assert "blend" in assumed["conditions"][0]
    wider = cart(UNCERTAIN, {"disturbance": {"plants": [*PLANTS, {"B": [0.3, 0.6]}]}})
    verdict = check_claims(replace(build, problem=wider))[-1]
    assert not verdict.passed
    assert "refuted, not proved" in verdict.detail


def test_the_worst_case_changes_the_plant():
    robust, exact = uncertain_cart(), built_cart("plain")[0]
    assert simulate(robust.problem, robust.design, WORST, certified=robust.certified).passed
    assert simulate(exact.problem, exact.design, WORST, certified=exact.certified).passed
    assert not simulate(robust.problem, exact.design, WORST, certified=exact.certified).passed


def test_a_measured_disturbance_is_not_covered():
    build = compile_problem(cart(UNCERTAIN, MEASURED, {"disturbance": {"robust": False}}))
    assert "uncertain plant" in build.closed_loop.reason


def test_a_bank_keeps_its_set_at_every_speed_whichever_member_answers():
    build = bank()
    assert make_report(build)["schedule"]["switching"]["holds"]
    region = Polytope(build.shared_set.A, build.shared_set.b)
    x = region.vertices()
    for speed in (5, 5.7, 7.4, 7.5, 7.6, 8.3, 10):
        plant = discretise(at(build.problem, speed=speed))
        for passed in np.clip([speed - 0.1, speed + 0.1], 5, 10):
            u, status = build.controller.evaluate(np.c_[x, np.full(len(x), passed)])
            assert (status == Status.OK).all()
            for push in 0.02 * plant.E.T, -0.02 * plant.E.T:
                assert ((x @ plant.A.T + u @ plant.B.T + push) @ region.A.T <= region.b).all()
    assert simulate(build.problem, build.design, WORST, certified=build.shared_set).passed


def test_each_member_allows_for_all_speeds_that_can_choose_it():
    build = bank()
    words = build.bank.word_spans + np.array([-0.5, 0.5])
    passed = build.bank.selector.offset + build.bank.selector.lsb * words
    true = (passed + np.array([-0.1, 0.1])).clip(5, 10)
    for member, (low, high) in zip(build.problem.members(), true, strict=True):
        assert low - 1e-3 < member.enclosed_ranges["speed"][0] <= low
        assert high <= member.enclosed_ranges["speed"][1] < high + 1e-3


@pytest.mark.parametrize(
    ("ends", "is_covered"), [([0, 7], False), ([12, 6], False), ([10, 5], True)]
)
def test_a_bank_is_not_covered_if_its_speed_can_saturate_the_converter(ends, is_covered):
    problem = Problem(**BANK, io={"speed": {"counts": [0, 1023], "range": ends}})
    assert {member.uncovered is None for member in problem.members()} == {is_covered}


def test_an_error_in_a_banks_curvature_is_not_covered_without_a_w_for_it():
    """Steering for 0 on a bend of 0.05 leaves the set that the members would share."""
    disturbance = {"noise": [1e-3, 1e-4], "vehicle": {"curvature": [0, 0.05]}}
    schedule = {"curvature": [0, 0.05], "error": 0.05}
    build = compile_problem(Problem(**TRUCK, schedule=schedule, disturbance=disturbance))
    assert build.shared_set is None
    assert "an error in the curvature" in build.members()[0].closed_loop.reason


def test_a_member_is_not_proved_if_it_can_leave_the_set_of_another():
    build = bank()
    member = build.members()[0]
    loop, design = formulate(member.problem).loop, member.design
    rows = bank_rows_of(build.problem, (d.partition for d in build.designs))
    prove = partial(certify_loop, loop, design.partition, design.controller)
    assert prove(bank_rows=rows).holds
    assert not prove(bank_rows=np.vstack([rows, [0, 1, 0.05]])).holds
