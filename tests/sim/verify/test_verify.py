"""A true design passes, and each check fails when what it guards is broken."""

import itertools
import re
from dataclasses import replace

import numpy as np
import pytest

from empc.base.errors import InputError
from empc.firmware.c import write_c
from empc.firmware.micropython import write_micropython
from empc.sim.verify import verify
from empc.sim.verify.vectors.gather import make_vectors
from empc.synth.fixed.words import NOT_A_NUMBER, Status
from tests.support.cart import cart_design, write_back_ends
from tests.support.cases import case, design_of


def failures(design, folder=None, targets=(), **options):
    result = verify(design, folder, targets=targets, samples=400, **options)
    failed = {check.name: check.detail for check in result.checks if not check.passed}
    assert result.passed == (not failed)
    assert not any("\n" in check.detail for check in result.checks)
    return failed


def with_tables(**changes):
    design = cart_design()
    return replace(design, controller=replace(design.controller, **changes))


NEARBY = "ok words are within the error bound of an optimum nearby"


def test_a_true_build_passes_every_check(tmp_path):
    write_back_ends(cart_design(), tmp_path)
    result = verify(cart_design(), tmp_path, simulator="icarus", samples=200, exact_leaves=3)
    assert [check.passed for check in result.checks] == [True] * 13, result.checks
    assert result.not_run == ()
    coverage = result.coverage
    assert min(coverage.ok, coverage.infeasible, coverage.out_of_range) > 20
    assert [tree.undecided for tree in coverage.trees] == [0, 0]


def test_the_portable_path_gets_the_vectors_it_can_afford_unless_named(tmp_path, monkeypatch):
    design = design_of(case("double_integrator", precision={"form": "max-min"}))
    write_micropython(design.controller, tmp_path / "firmware" / "micropython")
    monkeypatch.setattr("empc.sim.verify.run.choose", lambda *_: (["micropython"], []))
    products = 99 * design.controller.worst_rows * 2
    monkeypatch.setattr("empc.sim.verify.back_ends._PORTABLE_PRODUCTS", products)
    result = verify(design, tmp_path, samples=50)
    portable, viper = (check.detail for check in result.checks[:2])
    assert result.passed
    assert portable.startswith(f"bit for bit on 100 vectors of the {result.coverage.vectors:,};")
    assert viper == f"bit for bit on {result.coverage.vectors:,} vectors"
    assert verify(design, tmp_path, targets=["micropython"], samples=50).checks[0].detail == viper


def test_the_vectors_reach_what_all_words_together_reach():
    design = cart_design(input_bits=8)
    controller = design.controller
    every_word = np.array(list(itertools.product(range(-127, 128), repeat=2)))
    lanes, coverage = make_vectors(design, samples=0)
    roots = controller.law_root, controller.status_root

    def places(root, lanes):
        mirrored, out_of_range = controller.mirror(lanes)[1], controller.out_of_range(lanes)
        return set((2 * controller.leaf_numbers(root, lanes) + mirrored)[~out_of_range])

    for root, tree in zip(roots, coverage.trees, strict=True):
        assert places(root, lanes) == places(root, every_word)
        assert tree.reached == len(set(controller.leaf_numbers(root, every_word)))
        assert tree.undecided == 0
    for column in lanes.T:
        assert {0, 127, -127, 128, -128, 2**31 - 1, NOT_A_NUMBER} <= set(column)
    assert np.array_equal(lanes, make_vectors(design, samples=0)[0])


@pytest.mark.parametrize("table", ["plane_gains", "block_gains"])
def test_a_corrupted_c_table_fails_that_check_alone(tmp_path, table):
    folder = tmp_path / "firmware" / "c"
    write_c(cart_design().controller, folder)
    source = folder / "cart_mpc.c"
    # A block's first row is unused.
    first = rf"({table}\[.* = \{{\s+(\{{\{{0.*\s+\{{)?\{{)"
    source.write_text(re.sub(first, r"\g<1>-1 * ", source.read_text()))
    failed = failures(cart_design(), tmp_path, ["c"])
    assert list(failed) == ["the C firmware equals the model"]
    assert "vectors differ; at position = " in failed["the C firmware equals the model"]


def test_the_files_of_another_design_fail(tmp_path):
    write_back_ends(cart_design(input_bits=8), tmp_path)
    assert list(failures(cart_design(), tmp_path, ["c", "rtl"], simulator="icarus")) == [
        "the C firmware equals the model",
        "the gateware equals the model",
    ]


def test_a_corrupted_law_fails_the_solver_and_the_certificate():
    controller = cart_design().controller
    laws = controller.laws.copy()
    laws[..., -1] += (controller.output_limit // 100) << controller.shifts
    assert list(failures(with_tables(laws=laws))) == [
        "the model is within the error bound",
        NEARBY,
        "the certificate holds for the tables",
    ]


@pytest.mark.parametrize(
    ("status", "check"),
    [
        (Status.INFEASIBLE, "feasible words are ok"),
        (Status.OK, "ok words are within the status band"),
    ],
)
def test_a_constant_status_fails(status, check):
    failed = failures(with_tables(status_root=~int(status)))
    assert list(failed) == [NEARBY, check, "the certificate holds for the tables"]


def test_a_stored_bound_that_is_a_little_too_good_fails():
    design = cart_design()
    certificate = replace(design.certificate, error_bound=0.999 * design.certificate.error_bound)
    failed = failures(replace(design, certificate=certificate))
    assert "error bound of force" in failed["the certificate holds for the tables"]


@pytest.mark.parametrize(
    "options", [{"targets": ["float"]}, {"samples": -1}, {"exact_leaves": -1}, {"seed": -1}]
)
def test_a_bad_request_is_refused(options, tmp_path):
    with pytest.raises(InputError):
        verify(cart_design(), tmp_path, **options)
