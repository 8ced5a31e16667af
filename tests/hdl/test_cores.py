"""The exported cores against the bit-exact model."""

from dataclasses import replace

import numpy as np
import pytest
from amaranth.sim import Simulator

from empc.hdl.architecture import DEFAULT, Architecture, core_timing, make_core
from empc.hdl.export import latency_cycles, write_gateware
from empc.sim.rtl import run_rtl
from empc.synth.fixed.words import NOT_A_NUMBER
from tests.support.random_tables import paged_controller, random_controller, random_lanes


def with_roots(law_root=None, status_root=None, **shape):
    controller = random_controller(20, **shape)
    roots = {"law_root": law_root, "status_root": status_root}
    return replace(controller, **{key: root for key, root in roots.items() if root is not None})


def with_shifts(shift):
    controller = random_controller(21, input_bits=4, plane_bits=4, law_bits=3)
    return replace(controller, shifts=np.full_like(controller.shifts, shift))


def with_shared_subtrees():
    """The status tree is a subtree of the law tree, and has leaves of all three statuses."""
    controller = random_controller(22, outputs=3, depth=4)
    nodes = controller.nodes.copy()
    nodes[nodes < 0] = ~(~nodes[nodes < 0] % 3)
    return replace(controller, nodes=nodes, status_root=1)


def with_deep_status_tree(**stage):
    controller = random_controller(23, outputs=1, depth=6, **stage)
    nodes = controller.nodes.copy()
    nodes[nodes < 0] = ~(~nodes[nodes < 0] % 2)
    return replace(controller, nodes=nodes, law_root=~5, status_root=0)


def with_tables(change):
    controller = random_controller(24)
    return replace(controller, planes=change(controller.planes), laws=change(controller.laws))


CONTROLLERS = {
    "lane keeping's formats": random_controller(
        1, parameters=4, outputs=1, depth=8, plane_bits=22, law_bits=26, mirror_axis=0
    ),
    "one parameter": random_controller(2, parameters=1, outputs=1, mirror_axis=0),
    "twelve parameters": random_controller(3, parameters=12, outputs=3, mirror_axis=11),
    "five outputs": random_controller(4, outputs=5, output_bits=9, mirror_axis=1),
    "2-bit words": random_controller(5, input_bits=2, output_bits=2, plane_bits=2, law_bits=2),
    "24-bit words": random_controller(
        6, input_bits=24, output_bits=24, plane_bits=30, law_bits=37, mirror_axis=2
    ),
    "outputs wider than sums": random_controller(
        7, input_bits=3, output_bits=24, plane_bits=3, law_bits=4, mirror_axis=0
    ),
    "planes wider than laws": random_controller(8, plane_bits=30, law_bits=5, output_bits=6),
    "no nodes, one law": random_controller(9, depth=0, outputs=1),
    "no nodes, four outputs": random_controller(10, depth=0, outputs=4, mirror_axis=0),
    "one node": random_controller(11, depth=1),
    "law root is a leaf": with_roots(law_root=~7, outputs=3),
    "status root is a leaf": with_roots(status_root=~1),
    "status tree decides the latency": with_deep_status_tree(),
    "shared subtrees": with_shared_subtrees(),
    "in pages": paged_controller(),
    "no shift": with_shifts(0),
    "shift beyond the sum": with_shifts(62),
    "no negative entry": with_tables(abs),
    "all zero": with_tables(np.zeros_like),
    "rate limits": random_controller(13, depth=2, output_bits=18, mirror_axis=2, previous=1),
    "mirrored fallback": random_controller(14, depth=2, outputs=3, mirror_axis=0, fallbacks=1),
    "bank's stage": random_controller(15, parameters=4, depth=2, previous=1, fallbacks=4),
    "stage without nodes": random_controller(
        16, depth=0, outputs=1, input_bits=3, output_bits=3, law_bits=4, previous=0, fallbacks=2
    ),
    "stage behind a deep status tree": with_deep_status_tree(
        mirror_axis=1, previous=1, fallbacks=1
    ),
}

ARCHITECTURES = {
    "compact in passes": Architecture(passes=3, multiplier_bits=16),
    "compact, 2 levels": Architecture(levels=2, multiplier_bits=18),
    "compact, 3 levels, constant": Architecture(levels=3, passes=2, constant_latency=True),
    "pipelined": Architecture(kind="pipelined", multiplier_bits=18),
    "pipelined in passes": Architecture(kind="pipelined", levels=2, passes=2, multiplier_bits=16),
}


def depths(controller, root, lanes):
    by_leaf = np.array([len(leaf.cell) for leaf in controller.leaves(root)])
    return by_leaf[controller.leaf_numbers(root, lanes)]


def check_against_model(controller, lanes, folder, simulator, architecture=DEFAULT):
    write_gateware(controller, folder, architecture)
    run = run_rtl(
        controller, folder, lanes, architecture=architecture, simulator=simulator, stress=True
    )
    outputs, status = controller.evaluate_lanes(lanes)
    np.testing.assert_array_equal(run.outputs, outputs)
    np.testing.assert_array_equal(run.status, status)

    roots = controller.law_root, controller.status_root
    if all(depths(controller, root, lanes).max() == controller.depth(root) for root in roots):
        assert run.worst_latency == core_timing(controller, architecture).latency
    return run


PAIRS = [
    ("24-bit words", "compact in passes"),
    ("2-bit words", "compact in passes"),
    ("lane keeping's formats", "compact, 2 levels"),
    ("law root is a leaf", "compact, 2 levels"),
    ("five outputs", "compact, 2 levels"),
    ("status tree decides the latency", "compact, 2 levels"),
    ("shared subtrees", "compact, 3 levels, constant"),
    ("five outputs", "pipelined"),
    ("status tree decides the latency", "pipelined"),
    ("no nodes, one law", "pipelined"),
    ("24-bit words", "pipelined in passes"),
    ("shared subtrees", "pipelined in passes"),
    ("stage without nodes", "compact in passes"),
    ("mirrored fallback", "compact, 2 levels"),
    ("stage behind a deep status tree", "pipelined"),
    ("bank's stage", "pipelined"),
]


@pytest.mark.parametrize(("name", "architecture"), PAIRS)
def test_other_architectures_equal_the_model(name, architecture, tmp_path):
    controller = CONTROLLERS[name]
    lanes = random_lanes(controller, 120)
    check_against_model(controller, lanes, tmp_path, "icarus", ARCHITECTURES[architecture])


@pytest.mark.parametrize("name", CONTROLLERS)
def test_core_equals_the_model_on_icarus(name, tmp_path):
    controller = CONTROLLERS[name]
    check_against_model(controller, random_lanes(controller, 300), tmp_path, "icarus")


def test_only_tables_that_gain_from_it_are_put_in_pages():
    assert [name for name, controller in CONTROLLERS.items() if controller.paged] == ["in pages"]


@pytest.mark.parametrize("name", ["lane keeping's formats", "24-bit words"])
def test_core_equals_the_model_on_verilator_and_reaches_its_latency(name, tmp_path):
    controller = CONTROLLERS[name]
    run = check_against_model(controller, random_lanes(controller, 5000), tmp_path, "verilator")
    assert run.worst_latency == latency_cycles(controller)


def test_core_equals_the_model_on_every_word_of_a_small_format(tmp_path):
    controller = random_controller(
        12, parameters=2, input_bits=4, output_bits=4, plane_bits=3, law_bits=5, mirror_axis=1
    )
    values = [*range(-10, 11), NOT_A_NUMBER, NOT_A_NUMBER + 1, 2**30]
    lanes = np.array([(first, second) for first in values for second in values])
    check_against_model(controller, lanes, tmp_path, "icarus")


def test_component_works_in_amaranths_simulator():
    controller = CONTROLLERS["five outputs"]
    core, lanes = make_core(controller), random_lanes(controller, 30)
    outputs, statuses = controller.evaluate_lanes(lanes)
    latencies = []

    async def bench(context):
        assert context.get(core.digest) == controller.digest
        context.set(core.o.ready, 1)
        context.set(core.i.valid, 1)
        for sample, words, status in zip(lanes.tolist(), outputs.tolist(), statuses, strict=True):
            context.set(core.i.payload, sample)
            await context.tick().until(core.i.ready)
            latencies.append(1)
            while not context.get(core.o.valid):
                latencies[-1] += 1
                assert latencies[-1] <= core.latency
                await context.tick()
            result = context.get(core.o.payload)
            assert (list(result.lanes), result.status) == (words, status)

    simulator = Simulator(core)
    simulator.add_clock(1e-6)
    simulator.add_testbench(bench)
    simulator.run()
    assert max(latencies) == core.latency
