"""Audits the certificates leaf by leaf in rational arithmetic, with Fukuda's cddlib.

It shares no arithmetic with them: the tables are read as integers, the partition's floats as the
fractions that they are, and every LP is solved exactly. Everything here is in words q, and an
inequality (d, c) means d + c·q ≥ 0, as in cddlib.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Literal

import numpy as np

from empc.synth.arrays import Floats
from empc.synth.certificate.geometry import mirror_signs
from empc.synth.design import Design
from empc.synth.fixed.controller import Leaf
from empc.synth.fixed.words import Status
from empc.synth.gauge import Gauge
from empc.synth.progress import Progress, silent
from empc.synth.tools import require_extra

Affine = list[Fraction]

# A region that a float comparison puts this far from all of a leaf's vertices cannot touch it.
_CLEARLY_APART = 1e-9


@dataclass(frozen=True)
class Audit:
    leaves: int
    programs: int  # exact LPs solved
    failures: list[str]


def audit(
    design: Design, leaves: int | Literal["all"], seed: int = 0, progress: Progress = silent
) -> Audit:
    """Check the stored error bound and status band on `leaves` leaves of each tree."""
    require_extra("exact", "cdd")
    controller, auditor = design.controller, _Auditor(design)
    rng = np.random.default_rng(seed)
    jobs = []
    for tree, root, check in (
        ("law", controller.law_root, auditor.law_faults),
        ("status", controller.status_root, auditor.status_faults),
    ):
        count = controller.leaf_count(root)
        chosen = set(rng.permutation(count)[: count if leaves == "all" else leaves].tolist())
        numbered = enumerate(controller.leaves(root))
        jobs += [(f"{tree} leaf {k}", check, leaf) for k, leaf in numbered if k in chosen]

    failures = []
    for done, (label, check, leaf) in enumerate(jobs):
        progress("auditing in exact arithmetic", done, len(jobs))
        for sign in mirror_signs(controller):
            failures += [f"{label}: {fault}" for fault in check(leaf, sign)]
    return Audit(len(jobs), auditor.programs, failures)


class _Auditor:
    def __init__(self, design: Design) -> None:
        self.programs = 0
        self._design = design
        self._controller = design.controller
        self._unit = [  # x = q·unit
            Fraction(f.lsb) / Fraction((f.max - f.min) / 2) for f in design.controller.parameters
        ]
        self._gauge = Gauge.of(design.partition)
        self._feasible = self._inequalities(design.partition.feasible_rows)

    def law_faults(self, leaf: Leaf, sign: int) -> Iterator[str]:
        partition, limit = self._design.partition, self._controller.output_limit
        cell = self._cell(leaf, sign)
        for region in self._regions_near(cell):
            piece = cell + self._inequalities(partition.region_rows(region))
            if self._maximum(_constant(0, len(self._unit)), piece) is None:
                continue
            for j, output in enumerate(self._controller.outputs):
                step = Fraction(1, 1 << int(self._controller.shifts[leaf.value, j]))
                *gains, constant = self._controller.laws[leaf.value, j].tolist()
                # The shift floors, so the word lies within (1 − step)/2 of this.
                law = [sign * (constant * step - (1 - step) / 2), *(gain * step for gain in gains)]
                optimum = self._affine(partition.laws[region, j])
                optimum[0] -= Fraction(output.offset)
                optimum = [value / Fraction(output.lsb) for value in optimum]
                gap = self._clamped_gap(law, optimum, limit, piece)
                error = (gap + (1 - step) / 2) * Fraction(output.lsb)
                if error > Fraction(self._design.certificate.error_bound[j]):
                    yield f"{output.name} may err by {float(error):.6g} in region {region}"

    def status_faults(self, leaf: Leaf, sign: int) -> Iterator[str]:
        cell = self._cell(leaf, sign)
        if leaf.value != Status.OK:
            if self._maximum(_constant(0, len(self._unit)), cell + self._feasible) is not None:
                yield "it refuses feasible points"
            return
        growth = Fraction(self._gauge.growth(self._design.certificate.status_band))
        centre = [
            Fraction(x) / unit for x, unit in zip(self._gauge.centre, self._unit, strict=True)
        ]
        vertices = _vertices(cell)
        for wall in self._feasible:
            allowed = -growth * _value(wall, centre)
            if any(_value(wall, vertex) < allowed for vertex in vertices):
                yield "it accepts points beyond the status band"
                return

    def _clamped_gap(
        self, law: Affine, optimum: Affine, limit: int, piece: list[Affine]
    ) -> Fraction:
        top, bottom = (_constant(end, len(self._unit)) for end in (limit, -limit))
        zones = (
            (top, [_minus(law, top)]),
            (bottom, [_minus(bottom, law)]),
            (law, [_minus(top, law), _minus(law, bottom)]),
        )
        gap = Fraction(0)
        for clamped, zone in zones:
            for difference in (_minus(clamped, optimum), _minus(optimum, clamped)):
                largest = self._maximum(difference, piece + zone)
                if largest is None:
                    break
                gap = max(gap, largest)
        return gap

    def _cell(self, leaf: Leaf, sign: int) -> list[Affine]:
        """The words that reach the leaf, unmirrored (1) or mirrored (-1)."""
        n, axis = len(self._unit), self._controller.mirror_axis
        rows = leaf.cell.tolist()
        rows += [[*side, self._controller.input_limit] for side in np.eye(n, dtype=int).tolist()]
        rows += [[*side, self._controller.input_limit] for side in (-np.eye(n, dtype=int)).tolist()]
        if axis is not None:
            rows.append([*(int(k == axis) for k in range(n)), 0])
        return [[Fraction(d), *(Fraction(sign * gain) for gain in c)] for *c, d in rows]

    def _regions_near(self, cell: list[Affine]) -> list[int]:
        partition = self._design.partition
        corners = np.array(_vertices(cell), float).reshape(-1, len(self._unit))
        heights = (corners * np.array(self._unit, float)) @ partition.rows[:, :-1].T
        apart = heights.min(axis=0, initial=np.inf) > partition.rows[:, -1] + _CLEARLY_APART
        separating = np.diff(np.append(0, np.cumsum(apart))[partition.starts])
        return [int(region) for region in np.flatnonzero(separating == 0)]

    def _affine(self, law: Floats) -> Affine:
        gains = (Fraction(gain) * unit for gain, unit in zip(law[:-1], self._unit, strict=True))
        return [Fraction(law[-1]), *gains]

    def _inequalities(self, rows: Floats) -> list[Affine]:
        return [self._affine(np.append(-row[:-1], row[-1])) for row in rows]

    def _maximum(self, objective: Affine, inequalities: list[Affine]) -> Fraction | None:
        """None if the set is empty."""
        import cdd.gmp

        self.programs += 1
        program = cdd.gmp.linprog_from_array([*inequalities, objective], obj_type=cdd.LPObjType.MAX)
        cdd.gmp.linprog_solve(program)
        if program.status == cdd.LPStatusType.OPTIMAL:
            return program.obj_value
        if program.status in (cdd.LPStatusType.INCONSISTENT, cdd.LPStatusType.STRUC_INCONSISTENT):
            return None
        raise ArithmeticError(f"cddlib ended a bounded LP with {program.status.name}")


def _vertices(inequalities: list[Affine]) -> list[Sequence[Fraction]]:
    import cdd.gmp

    matrix = cdd.gmp.matrix_from_array(inequalities, rep_type=cdd.RepType.INEQUALITY)
    generators = cdd.gmp.copy_generators(cdd.gmp.polyhedron_from_matrix(matrix))
    return [row[1:] for row in generators.array]


def _constant(value: int, n: int) -> Affine:
    return [Fraction(value), *[Fraction(0)] * n]


def _minus(left: Affine, right: Affine) -> Affine:
    return [a - b for a, b in zip(left, right, strict=True)]


def _value(function: Affine, point: Sequence[Fraction]) -> Fraction:
    return function[0] + sum(c * q for c, q in zip(function[1:], point, strict=True))
