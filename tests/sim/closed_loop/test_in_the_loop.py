"""A target in the loop must give what asking it at every step would give."""

from dataclasses import replace

import numpy as np
import pytest

from empc.firmware.c import write_c
from empc.sim.choices import BACK_ENDS
from empc.sim.closed_loop import run
from empc.sim.targets import evaluate_on
from empc.store.folder import write_folder
from tests.support.loops import CART, built, cart, run_loop, windy_cart


def assert_equal_traces(simulation, expected):
    for signal, other in zip(simulation.signals, expected.signals, strict=True):
        assert (signal.values == other.values).all(), signal.name
    assert (simulation.status == expected.status).all()


def with_controller(build, controller):
    return replace(build, design=replace(build.design, controller=controller))


def with_wrong_laws(controller, which):
    laws = controller.laws.copy()
    laws[which] = laws[which] * 9 // 10
    return replace(controller, laws=laws)


@pytest.mark.parametrize("target", [target for target in BACK_ENDS if target != "rtl"])
def test_a_sound_target_drives_as_the_model_does(target, tmp_path):
    write_folder(cart(), tmp_path)
    simulation = run_loop(cart(), target, tmp_path, runs=4, steps=20)
    assert_equal_traces(simulation, run_loop(cart(), runs=4, steps=20))
    assert simulation.passed


def test_a_corrupted_c_table_drives_the_loop_and_fails_it(tmp_path):
    build = cart()
    controller = build.design.controller
    faulty = with_wrong_laws(controller, slice(None))
    faulty.__dict__["digest"] = controller.digest  # as if the file were changed after the build
    write_c(faulty, tmp_path / "firmware" / "c")
    simulation = run_loop(build, "c", tmp_path, x0=[4, 0], steps=4)
    assert_equal_traces(simulation, run_loop(with_controller(build, faulty), x0=[4, 0], steps=4))
    assert simulation.mismatches >= 3
    assert not simulation.passed


@pytest.mark.parametrize("memory", [False, True])
def test_going_back_restores_the_plant_the_memory_and_the_random_numbers(memory, monkeypatch):
    build = windy_cart(robust=False)
    if memory:
        build = built(
            CART,
            plant={"E": [0.5, 1], "delay": 1},
            disturbance={"w_min": -0.1, "w_max": 0.1, "robust": False},
        )
    batches, wrong = [], []

    def sometimes_wrong(target, design, folder, theta, **_):
        u, status = evaluate_on("fixed", design, folder, theta)
        off = (target != "fixed") & (np.rint(theta[:, 0] * 1e4) % 40 == 0)
        if target != "fixed":
            (batches if target == "c" else wrong).append(off)
        return u + 0.05 * off[:, None], status

    monkeypatch.setattr(run, "evaluate_on", sometimes_wrong)
    scenario = {"x0": [1, 0.1], "disturbance": "random", "runs": 3, "steps": 100}
    every_step = run_loop(build, "float", **scenario)
    batched = run_loop(build, "c", "unused", **scenario)
    assert_equal_traces(batched, every_step)
    assert batched.mismatches == np.sum(wrong[:101]) > 2
    assert len(batches) <= 3 * batched.mismatches
