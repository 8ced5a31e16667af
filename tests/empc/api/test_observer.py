"""Running controllers with an observer and converters, beside a textbook Kalman filter."""

import subprocess
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import block_diag, solve_discrete_are

import empc
from empc.sim.closed_loop.results.summary import findings
from empc.sim.closed_loop.scenario.setting import describe_loop
from empc.sim.sequence.script import play, random_script
from empc.sim.sequence.stage import rounded_stage
from empc.sim.verify.sequences import sequence_checks
from empc.synth.fixed.words import NOT_A_NUMBER, Status, to_lanes, to_values
from empc.synth.sets import Polytope
from tests.support.observed import OBSERVED, OVEN, SERVO
from tests.support.paths import ROOT
from tests.support.tables import ABSENT, changed, example_tables

CART = {
    "plant": {"A": [[1, 0.1], [0, 0.9]], "B": [0, 0.2], "dt": 0.1},
    "cost": {"Q": [10, 1], "R": 1},
    "constraints": {"x_min": [-2, -3], "x_max": [2, 3], "u_min": -1, "u_max": 1},
    "horizon": {"prediction": 2},
}
ROBUST = changed(CART, {"plant.E": [0, 1], "constraints.terminal": "lqr"}) | {
    "disturbance": {"w_min": -0.005, "w_max": 0.005}
}


@cache
def built(name):
    return empc.compile(empc.Problem(**OBSERVED[name]))


def thetas(stage, rows, outputs):
    """What the law is given, if these outputs are applied."""
    state, found = stage.rest[None], []
    for row, u in zip(rows[:, None], outputs[:, None], strict=True):
        found.append(stage.parameters(row, state)[0])
        state = stage.finish(row, state, u, np.zeros(1, int))[2]
    return np.array(found)


@pytest.mark.parametrize("delay", [0, 2])
@pytest.mark.parametrize("disturbance", ["none", "input", "output"])
def test_the_estimate_is_that_of_a_textbook_kalman_filter(disturbance, delay):
    extra = {"observer.disturbance_noise": 0.003} if disturbance != "none" else {}
    changes = {"observer.disturbance": disturbance, "plant.delay": delay, "plant.C": [0, 1]}
    changes |= {"tracking.r_min": 55, "tracking.r_max": 65}
    described = describe_loop(empc.Problem(**changed(OVEN, changes | extra)))
    rng = np.random.default_rng(1)
    rows = np.array([60.5, 60, 1]) + rng.uniform(-0.5, 0.5, (60, 3))
    outputs = rng.uniform(4.5, 5.5, (60, 1))
    rows[[7, 8], 0] = np.nan

    # In deviations from the operating point, with z = (x, the disturbance).
    A, B, F = np.array([[0.9, 0], [0.1, 0.8]]), np.array([0.5, 0, 0]), np.array([0.1, 0.2, 0])
    A, C = block_diag(A, float(disturbance != "none")), np.array([0, 1, disturbance == "output"])
    A[:2, 2] = B[:2] * (disturbance == "input")
    noise = np.diag([0.02, 0.01, 0.003 * bool(extra)])
    P = solve_discrete_are(A.T, C[:, None], noise, 0.05)
    z, pipe, wanted = np.zeros(3), [0.0] * (delay + 1), []
    for (y, _, d), u in zip(rows, outputs[:, 0], strict=True):
        acting = pipe[-max(delay, 1)]
        z = z + P @ C / (C @ P @ C + 0.05) * np.nan_to_num(y - 60.5 - C @ z - 0.1 * acting)
        wanted.append(z + np.array([80, 60 + z[2] * (disturbance == "output"), 0]))
        pipe.append(u - 5)
        z = A @ z + B * pipe[-delay - 1] + F * (d - 1)

    got = thetas(described.input_stage, rows, outputs)
    assert_allclose(got[:, :2], np.array(wanted)[:, :2], atol=1e-8)
    if extra:
        assert_allclose(got[:, -1], np.array(wanted)[:, 2], atol=1e-8)


@pytest.mark.parametrize("name", OBSERVED)
def test_rounding_and_resolution_stay_within_their_bounds(name):
    controller, rng = built(name)._build.controller, np.random.default_rng(0)
    described = describe_loop(built(name).problem)
    exact, words, samples = described.input_stage, controller.measurements, 1500
    centres = {"angle": 0, "angle_reference": 0, "heat": 84.5, "heat_reference": 84.5, "d1": 1}
    waves = np.sin(np.cumsum(rng.normal(0, 0.05, (samples, len(words) + 1)), axis=0))
    values = [centres[word.name] for word in words] + 0.2 * waves[:, 1:]
    read = to_values(words, to_lanes(words, values))
    u = 0.2 * waves[:, :1] + (described.mpc.plant.u_op or 0)
    u = controller.actuator_values(to_lanes(controller.actuators, u))
    u = to_values(controller.outputs, to_lanes(controller.outputs, u))
    applied = controller.actuator_values(to_lanes(controller.actuators, u))

    estimated = [
        k for k, p in enumerate(described.layout.parameters) if p.role == "state" or p.is_estimated
    ]
    rounding, resolution = controller.periphery.errors[:, estimated]
    ideal = thetas(exact, read, applied)[:, estimated]
    error = abs(thetas(rounded_stage(controller, exact), read, u)[:, estimated] - ideal).max(axis=0)
    steps = np.array([controller.parameters[k].lsb for k in estimated])
    assert (
        (0.4 * rounding < error).all() and (error <= rounding).all() and (rounding <= steps).all()
    )
    error = abs(thetas(exact, values, applied)[:, estimated] - ideal).max(axis=0)
    assert (0.1 * resolution < error).all() and (error <= resolution).all()


@pytest.mark.parametrize("name", OBSERVED)
def test_every_back_end_gives_the_models_bits(name, tmp_path):
    built(name).write(tmp_path)
    controller = built(name)._build.controller
    checks, _ = sequence_checks(controller, ["c", "micropython"], tmp_path, np.zeros((0, 0)), 3)
    assert len(checks) == 2 and [c(n).detail for n, c in checks.items() if not c(n).passed] == []


def test_no_lane_overflows_the_c(tmp_path, monkeypatch):
    name = "oven, delay, integral, counts"
    controller, rng = built(name)._build.controller, np.random.default_rng(0)
    built(name).write(tmp_path)
    stage = controller.input_stage
    extremes = [NOT_A_NUMBER, 2**31 - 1, 1 - 2**31, 2**25, -(2**25), 65535, 0, -512, 32767, -32767]
    lanes = np.repeat(rng.choice(extremes, (100, 3)), 20, axis=0)
    script = random_script(stage, lanes)
    monkeypatch.setenv("CC", "gcc -fsanitize=undefined -fno-sanitize-recover=all")
    got, wanted = (play(on, controller, stage, tmp_path, script) for on in ("c", "fixed"))
    assert_array_equal(np.column_stack(got), np.column_stack(wanted))


@pytest.mark.parametrize("cost", [{"Q": [100, 0.1], "R": 0.1}, {"Q": [100, 0.1], "R_du": 30}])
def test_a_gain_error_and_a_load_leave_no_offset_beyond_a_count(cost):
    controller = empc.compile(empc.Problem(**SERVO | {"cost": cost}))
    scenario = {"steps": 1000, "x0": [0, 0], "reference": [1], "input_gain": 1.2, "input_load": [2]}
    run = controller.simulate(**scenario, on="c")
    assert run.passed and abs(run["angle"].values[0, -300:] - 1).max() < 6.4 / 4095
    assert run["voltage_disturbance_estimate"].values[0, -300:].mean() == pytest.approx(
        2 / 1.2, 0.01
    )
    counts = (run["voltage"].values[0] + 12) / 0.024
    assert_allclose(counts, counts.round(), atol=1e-9)
    assert counts.min() >= 84 and counts.max() <= 875 and np.diff(counts.round()).max() <= 83


@pytest.mark.parametrize(
    ("changes", "offset"),
    [({}, 0.3), ({"observer.disturbance": "input"}, 0), ({"observer.disturbance": "output"}, 0)],
)
def test_only_a_disturbance_estimate_removes_the_offset(changes, offset):
    tables = changed(OVEN, changes | {"plant.D": 0})
    scenario = {"steps": 400, "reference": [86], "input_gain": 0.8, "input_load": [-0.5]}
    run = empc.compile(empc.Problem(**tables)).simulate(**scenario)
    error = abs(run["heat"].values[0, -1] - 86)
    assert run.passed and (error > offset if offset else error < 0.01)


def test_an_output_disturbance_spares_a_bounded_state_and_its_limit_is_reported():
    changes = {"observer.disturbance": "output", "constraints.x_max": [119, np.inf]}
    changes |= {"observer.disturbance_min": -1, "observer.disturbance_max": 1}
    problem = empc.Problem(**changed(OVEN, changes))
    assert_allclose(describe_loop(problem).plant.F[:, 1], [0, 0.2], atol=1e-12)
    run = empc.compile(problem).simulate(steps=100, reference=[86], input_load=[-1])
    assert "heat_disturbance_estimate ends at a limit" in findings(run)[-1]


def test_a_regulator_cancels_an_estimated_disturbance_without_a_reference():
    tables = changed(CART, {"plant.F": [0, 0.1], "preview.d_min": -1, "preview.d_max": 1})
    tables |= {"observer": {"sensors": ["x1"], "estimated": ["d1"]}}
    controller = empc.compile(empc.Problem(**tables))
    assert [word.name for word in controller.measurements] == ["x1"]
    run = controller.simulate(x0=[0, 0], measured=[0.8])
    assert run.passed and abs(run["x1"].values[0, -1]) < 1e-3
    assert run["d1_estimate"].values[0, -1] == pytest.approx(0.8, 0.01)


def test_the_observer_coasts_over_a_missing_sample_and_goes_by_what_was_set():
    steady, coasting, overruled = (built("servo").loop() for _ in range(3))
    for loop in (steady, coasting, overruled):
        for _ in range(300):
            loop.step([0.5, 0.5])
            loop.set([0])
    overruled.set([2])
    expected = steady.step([0.5, 0.5])
    u, status = coasting.step([np.nan, 0.5])
    assert (expected.status, status) == (Status.OK, Status.OUT_OF_RANGE)
    assert u == pytest.approx(expected.u, abs=0.05)
    assert coasting.step([0.5, 0.5]).status == Status.OK
    assert coasting.step([3.3, 0.5]).status == Status.OUT_OF_RANGE  # beyond the converter
    assert abs(overruled.step([0.5, 0.5]).u - expected.u) > 0.05


def test_converters_alone_give_ranges_limits_and_a_running_controller():
    io = {
        "x1": {"counts": [0, 1023], "range": [-2, 2]},
        "u1": {"counts": [0, 255], "range": [-1, 1]},
    }
    bare = {"constraints": {"theta_min": [-np.inf, -3], "theta_max": [np.inf, 3]}, "io": io}
    controller = empc.compile(empc.Problem(**CART | bare))
    rows = np.random.default_rng(0).uniform(-0.4, 0.4, (200, 2))
    u = controller.sequence(rows, on="c").u
    assert_array_equal(u, controller.sequence(rows, on="micropython").u)
    assert_array_equal(u, controller.sequence(rows).u)
    [budget] = controller.report["running"]["outputs"]
    error = abs(u - controller(rows, on="float").u).max()
    assert (budget["min"], budget["max"]) == (-1, 1) and budget["total"] / 3 < error < budget[
        "total"
    ]


def test_a_robust_design_allows_for_the_converters():
    io = {
        "x1": {"counts": [0, 1023], "range": [-2, 2]},
        "u1": {"counts": [0, 255], "range": [-1, 1]},
    }
    ideal, counted = (empc.compile(empc.Problem(**ROBUST | more)) for more in ({}, {"io": io}))
    proofs = [controller.report["closed_loop"] for controller in (ideal, counted)]
    assert all(proof["holds"] for proof in proofs)
    assert proofs[1]["set"]["volume"] < 0.99 * proofs[0]["set"]["volume"]
    assert counted.simulate(worst_case=True, steps=50).passed
    io["x1"]["range"] = [-1, 1]
    narrow = empc.compile(empc.Problem(**ROBUST | {"io": io})).report["closed_loop"]
    region = Polytope(narrow["set"]["A"], narrow["set"]["b"])
    assert region.bounds()[1][0] == pytest.approx(1, abs=0.01)  # the sensor never saturates


def test_a_proved_observer_is_simulated_from_its_reset_with_the_stated_errors():
    observed = {"observer.sensors": ["x1"], "disturbance.sensor_error": {"x1": 0.0005}}
    controller = empc.compile(empc.Problem(**changed(ROBUST, observed)))
    assert controller.report["closed_loop"]["holds"]
    assert controller.simulate(worst_case=True, steps=50).passed
    calm = changed(ROBUST, observed | {"disturbance.w_min": 0, "disturbance.w_max": 0})
    run = empc.compile(empc.Problem(**calm)).simulate(worst_case=True, steps=50)
    assert 1e-4 < abs(run["x1"].values).max() < 2e-3


@pytest.mark.parametrize("on", ["fixed", "c"])
def test_a_reading_far_beyond_falling_counts_is_the_nearest_end(on):
    far, end = (built("servo").sequence([[y, 0]], on=on) for y in (np.inf, 3.2))
    assert far.u == end.u < 0 and far.status == Status.OUT_OF_RANGE


def test_the_arduino_sketch_runs_the_loop_from_its_sensors(tmp_path):
    built("servo").write(tmp_path)
    library = tmp_path / "firmware" / "c"
    sketch = library / "examples" / "Control" / "Control.ino"
    sketch.write_text(sketch.read_text().replace("LOOP_IN_ANGLE] = 0.0f", "LOOP_IN_ANGLE] = 0.01f"))
    sources = [ROOT / "tests" / "firmware" / "arduino_main.cpp", "servo_mpc.c"]
    flags = ["-I.", "-fsanitize=undefined,float-cast-overflow", "-fno-sanitize-recover=all"]
    subprocess.run(["g++", *flags, *sources], cwd=library, check=True)
    verdict, output = subprocess.check_output([library / "a.out"], text=True).splitlines()
    [wanted] = built("servo").loop().step([0.01, 0]).u
    assert verdict == "ok" and float(output.split()[-1]) == pytest.approx(wanted, abs=1e-5)
    assert wanted < -0.1


@pytest.mark.parametrize("sensors", [["x1", "y1"], ["y2"]])
def test_a_load_at_the_input_reaches_a_sensor_through_d(sensors):
    plant = {"plant.A": [[0.95, 0.1], [0, 0.9]], "plant.C": [[0, -1], [1, 0]], "plant.D": [2, 0.5]}
    observer = {"observer": {"sensors": sensors, "disturbance": "input"}}
    controller = empc.compile(empc.Problem(**changed(CART, plant | observer)))
    run = controller.simulate(x0=[0, 0], input_load=[0.2], steps=250)
    assert max(abs(run[name].values[0, -1]) for name in ("x1", "y1", "y2")) < 2e-3


def test_a_references_default_range_needs_no_disturbance_and_fits_its_converter():
    def ends(changes):
        tables = changed(OVEN, {"tracking.r_min": ABSENT, "tracking.r_max": ABSENT} | changes)
        [reference] = [
            p for p in describe_loop(empc.Problem(**tables)).layout.parameters if "_ref" in p.name
        ]
        return reference.min, reference.max

    for kind in ("input", "output"):
        assert_allclose(ends({"observer.disturbance": kind}), ends({}))
    converter = {"io": {"heat_reference": {"counts": [0, 255], "range": [0, 90]}}}
    assert ends(converter) == (ends({})[0], 90)


def test_missing_ranges_come_from_inequalities_and_converters():
    changes = {"constraints.u_min": ABSENT, "constraints.u_max": ABSENT, "plant.F": [0, 0.1]}
    changes |= {"constraints.input": {"A": [[2], [-1]], "b": [3, 1]}}
    tables = changed(CART, changes) | {
        "preview": {"d_min": -1, "d_max": 1, "mode": "ramp"},
        "observer": {"sensors": ["x1"], "disturbance": "input"},
        "io": {"d1_slope": {"counts": [0, 255], "range": [-0.5, 0.5]}},
    }
    low, high = describe_loop(empc.Problem(**tables)).layout.ranges
    assert_allclose([low[-2:], high[-2:]], [[-1.5, -0.5], [1.5, 0.5]])


def test_by_default_a_constant_state_is_estimated_as_a_disturbance_is():
    lag = {"plant": {"A": 0.9, "B": 0.1, "dt": 1}, "cost": {"Q": 1, "R": 1, "terminal": "none"}}
    tables = changed(CART | lag, {"constraints.x_min": -2, "constraints.x_max": 2})
    as_state = changed(CART | lag, {"plant.A": [[0.9, 0.1], [0, 1]], "plant.B": [0.1, 0]})
    problems = (
        tables | {"observer": {"sensors": ["x1"], "disturbance": "input"}},
        changed(as_state, {"cost.Q": [1, 0], "observer.sensors": ["x1"]}),
    )
    assert_allclose(*(describe_loop(empc.Problem(**p)).input_stage.estimator.L for p in problems))


def test_fast_sampling_does_not_let_one_count_throw_the_default_estimate():
    described = describe_loop(empc.Problem(**changed(SERVO, {"plant.dt": 1e-6})))
    assert abs(described.input_stage.estimator.L[-1, 0]) * 6.4 / 4095 < 0.01 * 20


@pytest.mark.filterwarnings("ignore::empc.InputWarning")
def test_a_steep_law_excuses_no_large_excess_in_a_simulation():
    changes = {"constraints.x_min": [1, -3], "plant.B": [0.001, 0.2], "observer.sensors": ["x1"]}
    io = {"io": {"x1": {"counts": [0, 4095], "range": [-2, 2]}}}
    controller = empc.compile(empc.Problem(**changed(CART, changes) | io))
    [budget] = controller.report["running"]["outputs"]
    run = controller.simulate(x0=[1.5, 0], steps=1)
    assert budget["resolution"] > 0.5 and run["x2"].allowance < 0.02


def test_a_bank_reads_its_selector_from_a_converter():
    changes = {"schedule.speed": [18, 22], "horizon.prediction": 1, "scenario.steps": 5}
    changes |= {"io.speed": {"counts": [0, 100], "range": [0, 50]}}
    controller = empc.compile(empc.Problem(**changed(example_tables("speed_bank"), changes)))
    rows = np.array([[0.02, 0, 0, 0, speed] for speed in (19.7, 19.8, 20.1)])
    u = controller.sequence(rows).u
    assert u[0] != u[1] == u[2] == controller(rows[2]).u  # 19.8 is the count of 20
    [budget] = controller.report["running"]["outputs"]
    assert budget["total"] > budget["resolution"] > 0
    assert controller.simulate(on="c").passed and controller.verify(on="c", samples=20)


def test_converters_take_matlab_text_and_files(tmp_path):
    (tmp_path / "counts.csv").write_text("255,0\n")
    tables = """
        plant = { A = 0.9, B = 1, dt = 1 }
        cost = { Q = 1, R = 1 }
        constraints = {}
        horizon.prediction = 1
        io.x1 = { counts = "counts.csv", range = "[-1 1]" }
        io.u1 = { counts = "[0; 1023]", range = [0, 1] }
    """
    (tmp_path / "lag.toml").write_text(tables)
    io = empc.load_problem(tmp_path / "lag.toml").io
    assert (io["x1"].counts, io["x1"].range, io["u1"].counts) == ((255, 0), (-1, 1), (0, 1023))
