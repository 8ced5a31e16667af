"""A damaged law, term, entry or node must fail the certificate of a max–min law."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from empc.base.errors import CheckError
from empc.base.progress import silent
from empc.build import compile_problem
from empc.build.claims import _check_max_min_assumptions
from empc.synth.certificate.certify import certify
from empc.synth.certificate.max_min import certify_max_min
from empc.synth.fixed.max_min import NO_MIRROR, Ending, terms_of
from empc.synth.fixed.words import Status, to_values
from empc.synth.max_min.build import max_min_design
from empc.synth.mpqp.online import solve_online
from empc.synth.problem.options import Limits
from tests.support.cases import case, design_of


@cache
def small_design(u_max=1.0):
    precision = {"input_bits": 7, "form": "max-min", "optimize": "size"}
    return design_of(case("double_integrator", precision=precision, constraints={"u_max": [u_max]}))


def is_certified(design, **changes):
    try:
        certify_max_min(design.partition, replace(design.controller, **changes), design.certificate)
    except CheckError:
        return False
    return True


@cache
def every_word(design):
    axis = np.arange(-design.controller.input_limit, design.controller.input_limit + 1)
    words = np.dstack(np.meshgrid(axis, axis)).reshape(-1, 2)
    theta = to_values(design.controller.parameters, words)
    return theta, *solve_online(design.mpqp, theta)


def is_right(design, **changes):
    theta, optimum, feasible = every_word(design)
    outputs, status = replace(design.controller, **changes).evaluate(theta)
    is_near = abs(outputs - optimum)[feasible] <= design.certificate.error_bound
    accepted = status == Status.OK
    return is_near.all() and accepted[feasible].all() and accepted[~feasible].mean() < 0.01


def damaged_tables(controller):
    """Each row moved, each entry given another row, and each term joined to the next or cut."""
    for row, sign in np.ndindex(len(controller.rows), 2):
        rows = controller.rows.copy()
        rows[row, -1] += (1 - 2 * sign) * 8 * max(abs(rows[row, :-1]).max(), 1)
        yield "row", {"rows": rows}
    for entry in range(len(controller.entries)):
        entries = controller.entries.copy()
        entries[entry, 0] = (entries[entry, 0] + 1) % len(controller.rows)
        yield "entry", {"entries": entries}
        if controller.entries[entry, 1] != Ending.LEAF:
            entries = controller.entries.copy()
            entries[entry, 1] ^= Ending.TERM
            yield "term", {"entries": entries}


@pytest.mark.parametrize("u_max", [1.0, 0.4])
def test_damage_that_changes_an_answer_fails(u_max):
    design = small_design(u_max)
    assert is_certified(design)
    assert is_right(design)
    assert len(terms_of(design.controller.entries)) >= 4
    caught = set()
    for kind, changes in damaged_tables(design.controller):
        if not is_right(design, **changes):
            assert not is_certified(design, **changes), kind
            caught.add(kind)
    assert caught == {"row", "entry", "term"}


def test_whatever_is_certified_holds_on_every_word():
    design, rng, passed = small_design(), np.random.default_rng(0), 0
    for _ in range(150):
        rows = design.controller.rows.copy()
        rows.flat[rng.integers(rows.size)] ^= 1 << rng.integers(18)
        if is_certified(design, rows=rows):
            assert is_right(design, rows=rows)
            passed += 1
    assert 10 < passed < 140


def test_mirroring_a_lopsided_law_fails():
    design = small_design(0.4)
    assert (design.controller.mirrors == NO_MIRROR).all()
    mirror = {
        "rows": np.vstack([design.controller.rows, [1, 0, 0]]),
        "shifts": np.append(design.controller.shifts, 0),
    }
    assert is_certified(design, **mirror)
    for functions in ([1, 0], [0, 1], [1, 1]):
        mirrors = np.where(functions, len(design.controller.rows), NO_MIRROR)
        assert not is_certified(design, mirrors=mirrors, **mirror)


def test_a_plane_of_zeros_does_not_hide_a_leaf():
    design = small_design()
    rows = design.controller.rows.copy()
    rows[design.controller.mirrors[0]] = 0
    assert not is_right(design, rows=rows)
    assert not is_certified(design, rows=rows)


def test_a_range_that_cuts_off_the_optimum_fails():
    design = small_design()
    (output,) = design.controller.outputs
    half = replace(output, min=output.min / 2, max=output.max / 2, lsb=output.lsb / 2)
    given = design.mpqp, design.partition, replace(design.controller, outputs=(half,))
    assert max_min_design(*given, design.precision, Limits(), silent, at_word=True) is None


def test_the_band_must_be_as_narrow_as_asked():
    design = small_design()
    narrow = design.precision.model_copy(update={"status_band": 1e-6})
    with pytest.raises(CheckError, match="status band"):
        certify(design.partition, design.controller, narrow, design.certificate)


@cache
def aircraft():
    return compile_problem(case("aircraft"))


@pytest.mark.parametrize("table", ["laws", "rows"])
def test_a_reduced_partition_is_checked_too(table):
    build = aircraft()
    partition = build.design.partition
    wrong = getattr(partition.reduced, table).copy()
    wrong[..., -1] *= 0.9
    partition = replace(partition, reduced=replace(partition.reduced, **{table: wrong}))
    given = build.design.mpqp, partition, build.design.controller, build.design.certificate
    with pytest.raises(CheckError):
        _check_max_min_assumptions(*given)


def test_damaged_coordinates_fail():
    design = aircraft().design
    coordinates = design.controller.coordinates
    assert is_certified(design)
    rows = coordinates.rows.copy()
    rows[0] += abs(rows[0, :-1]).max() // 100
    assert not is_certified(design, coordinates=replace(coordinates, rows=rows))
