"""Damaged tables must fail the certificate, and a false claim the exact audit."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from empc.base.errors import CheckError
from empc.synth.certificate.certify import certify
from empc.synth.certificate.error import bound_error
from empc.synth.certificate.exact import audit
from empc.synth.certificate.geometry import words_per_unit
from empc.synth.fixed.words import Status, to_values
from empc.synth.mpqp.extension import Pieces
from empc.synth.mpqp.online import solve_online
from empc.synth.tolerances import PARTITION_ERROR
from tests.support.cases import case, design_of, lane_keeping_design


@cache
def small_design():
    return design_of(case("double_integrator", precision={"input_bits": 7}))


def certify_with(design, **changes):
    return certify(design.partition, replace(design.controller, **changes), design.precision)


def test_each_law_matters():
    design = lane_keeping_design(2)
    controller = design.controller
    for law in range(len(controller.laws)):
        laws = controller.laws.copy()
        # Towards zero, since the clamp hides a saturated law's move outwards.
        laws[law, 0, -1] -= (1 if laws[law, 0, -1] > 0 else -1) * 300 << controller.shifts[law, 0]
        with pytest.raises(CheckError, match="exceed the tolerance"):
            certify_with(design, laws=laws)


def test_each_plane_matters():
    design = lane_keeping_design(2)
    for plane in range(len(design.controller.planes)):
        planes = design.controller.planes.copy()
        planes[plane] *= -1
        with pytest.raises(CheckError):
            certify_with(design, planes=planes)


def test_a_piece_stands_for_its_mirror_image_only_if_their_laws_agree():
    design = lane_keeping_design(2)
    controller, tolerance = design.controller, design.certificate.tolerance
    scale = words_per_unit(design.partition, controller)
    pieces = Pieces.of(design.partition, controller.outputs)
    assert not bound_error(pieces, controller, scale, tolerance).failing
    for piece in np.flatnonzero(pieces.twins >= 0).tolist():
        laws, errors = pieces.laws.copy(), pieces.errors.copy()
        laws[piece, 0, -1] += 0.01
        errors[piece] = 0.01
        for wrong in (replace(pieces, laws=laws), replace(pieces, errors=errors)):
            failing = bound_error(wrong, controller, scale, tolerance).failing
            assert failing in ([piece], [pieces.twins[piece]])
    assert np.count_nonzero(pieces.twins >= 0) >= len(pieces) - 1


def test_whatever_is_certified_holds_on_every_word():
    design, rng = small_design(), np.random.default_rng(0)
    controller = design.controller
    axis = np.arange(-controller.input_limit, controller.input_limit + 1)
    theta = to_values(controller.parameters, np.dstack(np.meshgrid(axis, axis)).reshape(-1, 2))
    optimum, feasible = solve_online(design.mpqp, theta)
    passed = 0
    for _ in range(300):
        name = rng.choice(["planes", "laws"])
        table = getattr(controller, name).copy()
        table.flat[rng.integers(table.size)] ^= 1 << rng.integers(14)
        try:
            certificate = certify_with(design, **{name: table})
        except CheckError:
            continue
        passed += 1
        outputs, status = replace(controller, **{name: table}).evaluate(theta[feasible])
        assert (abs(outputs - optimum[feasible]) <= certificate.error_bound).all()
        assert (status == Status.OK).all()
    assert 30 < passed < 270


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"status_root": ~Status.OK}, "may accept"),
        ({"status_root": ~Status.INFEASIBLE}, "may refuse"),
        ({"input_bits": 8}, "number format"),
        ({"output_bits": 15}, "number format"),
        ({"mirror_axis": None}, "status tree|tolerance"),
    ],
)
def test_other_damage(changes, message):
    with pytest.raises(CheckError, match=message):
        certify_with(small_design(), **changes)


def test_mirroring_a_lopsided_law_is_refused():
    design = design_of(case("bemporad_2002", mpqp={"f": [0.5, 0]}))
    assert design.controller.mirror_axis is None
    with pytest.raises(CheckError, match="tolerance"):
        certify_with(design, mirror_axis=0)


@pytest.mark.parametrize("make", [small_design, lambda: design_of(case("degenerate"))])
def test_exact_arithmetic_confirms_the_bound_and_shows_it_tight(make):
    design = make()
    result = audit(design, "all")
    assert result.failures == []
    assert result.programs > result.leaves > 0
    spare = PARTITION_ERROR * design.certificate.tolerance
    smaller = replace(design.certificate, error_bound=0.95 * design.certificate.error_bound - spare)
    assert "may err by" in audit(replace(design, certificate=smaller), "all").failures[0]


@pytest.mark.parametrize(
    ("status", "fault"), [(Status.OK, "beyond the status band"), (Status.INFEASIBLE, "refuses")]
)
def test_exact_arithmetic_notices_a_wrong_status(status, fault):
    design = small_design()
    wrong = replace(design, controller=replace(design.controller, status_root=~status))
    assert fault in audit(wrong, 1).failures[0]


def test_exact_audit_of_lane_keeping():
    result = audit(lane_keeping_design(3), 5)
    assert (result.leaves, result.failures) == (10, [])
