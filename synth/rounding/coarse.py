"""Rounds each plane and each law of a large tree as coarsely as the tolerance allows.

Most planes lie between similar laws, and most laws hold on a small part of the box, so they need
far fewer bits than the worst. The rows are sorted by their need, and each page (`fixed.pages`) gets
that of its last row.

A plane's need is first estimated from the points where it touches pieces. The pieces are then cut
by the rounded planes. Wherever a law misses the optimum, the plane that misled it gets a *lesson*:
it must be more accurate at that point. Last, each law is fitted to the cells that it really has.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import fields, replace
from functools import cache

import numpy as np

from empc.base.arrays import Floats, Ints
from empc.synth import tolerances
from empc.synth.certificate import geometry
from empc.synth.fixed.controller import Shell
from empc.synth.fixed.pages import PAGE_ROWS
from empc.synth.fixed.tree import TreeController
from empc.synth.kernels.clipping import Cell, heights
from empc.synth.rounding.tables import round_laws, short_laws, short_planes
from empc.synth.tree.cells import joined
from empc.synth.tree.sharing import Optimum
from empc.synth.tree.tree import Tree

_LENGTHS, _SHORTEST_LAW = range(4, 25), 10
# Shares of the budget: what a plane is rounded for at first and after a lesson, and what all the
# planes may take. The laws' rounding gets the rest.
_FIRST_AIM, _AIM, _PLANE_SHARE = 1.0, 0.6, 0.75
_LEAST_SHIFT = 10 * tolerances.TOUCH  # a plane that is off by less misleads no word
_MOST_ROUNDS, _LAW_TRIES = 30, 8
# The status tree's moments are sums over many points, so they ask too much at first.
_STATUS_WEIGHT = 1 / 16
# The laws at rest are rounded entry by entry, to at least this length.
_RESTING_BITS = 16


class TooFineError(Exception):
    """Some row needs more bits than this way of rounding has."""


def coarse_controller(
    tree: Tree,
    optimum: Optimum,
    budget: float,
    shell: Shell,
    scale: Floats,
    rests: Floats,
    status_holds: Callable[[TreeController], bool],
) -> TreeController:
    """Tables whose real laws are within `budget` of the `optimum`; they are still to be proved.

    The laws at the scaled points `rests` are not fitted, so that they stay accurate near rest.
    """
    laws, shifts = round_laws(tree.laws, tree.law_centres, 2, shell.input_bits, shell.output_bits)
    draft = TreeController(
        **{field.name: getattr(shell, field.name) for field in fields(Shell)},
        mirror_axis=tree.mirror_axis,
        law_root=tree.law_root,
        status_root=tree.status_root,
        nodes=tree.nodes,
        planes=np.zeros_like(tree.planes, np.int64),
        laws=laws,
        shifts=shifts,
    )
    moments, floors = _first_moments(tree, optimum, budget)
    of_status = np.zeros(len(moments), np.bool_)
    of_status[tree.nodes[[k for k in draft.links_under(tree.status_root) if k >= 0], 0]] = True
    moments[of_status] = _STATUS_WEIGHT * tree.plane_moments[of_status]

    for _ in range(_MOST_ROUNDS):
        planes, plane_order = _paged_planes(tree.planes, moments, shell.input_bits)
        draft = replace(draft, planes=planes)
        if not status_holds(draft):
            moments[of_status] *= 2
            continue
        rounded = geometry.plane_sides(draft, scale)[0]
        cells = _cells_of_laws(tree, rounded, optimum)
        limits = np.maximum(_PLANE_SHARE * budget, (floors + budget) / 2)
        lessons = _lessons(tree, rounded, optimum, cells, limits, _AIM * budget)
        if not lessons:
            resting = {
                _path(tree, tree.planes, _folded(tree, rest), tree.law_root)[1] for rest in rests
            }
            fitted, law_order = _fitted(draft, tree, optimum, cells, budget, scale, resting)
            return _renumbered(fitted, plane_order, law_order)
        for plane, lesson in lessons.items():
            moments[plane] += lesson
    raise TooFineError


def _cells_of_laws(
    tree: Tree,
    planes: Floats,
    optimum: Optimum,
    on_node: Callable[[int, Cell], None] = lambda plane, cell: None,
) -> dict[int, Cell]:
    """All the pieces that reach each law, if the tree has these `planes`."""
    waiting: dict[int, list[Cell]] = defaultdict(list, {tree.law_root: optimum.cells})
    for node, (plane, *links) in enumerate(tree.nodes.tolist()):
        if node in waiting:
            on_node(plane, cell := joined(waiting.pop(node)))
            for link, half in zip(links, optimum.halves(cell, planes, plane), strict=True):
                if len(half[4]):
                    waiting[link].append(half)
    return {~link: joined(cells) for link, cells in waiting.items()}


def _first_moments(tree: Tree, optimum: Optimum, budget: float) -> tuple[Floats, Floats]:
    """Each plane's moments, and each law's error before any rounding."""
    moments, gains = np.zeros_like(tree.plane_moments), optimum.laws[..., :-1]

    def note(plane: int, cell: Cell) -> None:
        touching = abs(heights(cell[0], tree.planes[plane])) <= tolerances.TOUCH
        counts = np.add.reduceat(touching, cell[3][:-1], dtype=np.int64)
        touching &= np.repeat(counts >= gains.shape[-1], np.diff(cell[3]))  # more than at an edge
        owners = _owners(cell)[touching]
        moving = gains[owners].any(axis=(1, 2))
        if moving.any():
            points = _lifted(cell[0][touching][moving])
            # The error grows with the plane's shift as fast as the laws beside it differ.
            kink = np.linalg.norm(np.ptp(gains[owners[moving]], axis=0), axis=1).max()
            spread = points.T @ points / len(points)
            moments[plane] += spread * (max(kink, 1e-2) / (_FIRST_AIM * budget)) ** 2

    floors = np.zeros(len(tree.laws))
    for law, cell in _cells_of_laws(tree, tree.planes, optimum, note).items():
        floors[law] = optimum.misses(cell, tree.laws[law], np.inf).max()
    if floors.max() > budget:
        raise TooFineError
    return moments, floors


def _paged_planes(planes: Floats, moments: Floats, input_bits: int) -> tuple[Ints, Ints]:
    """The planes, each as fine as its page, and their order."""
    needs = np.zeros(len(planes), np.int64)
    for bits in _LENGTHS:
        left = np.flatnonzero(needs == 0)
        needs[left[short_planes(planes[left], moments[left], bits, input_bits)[1] <= 1]] = bits
    if not needs.all():
        raise TooFineError
    rows, order = np.zeros_like(planes, np.int64), np.argsort(needs, kind="stable")
    for page in _pages(order):
        rows[page] = short_planes(planes[page], moments[page], needs[page[-1]], input_bits)[0]
    return rows, order


def _lessons(
    tree: Tree,
    rounded: Floats,
    optimum: Optimum,
    cells: dict[int, Cell],
    limits: Floats,
    aim: float,
) -> dict[int, Floats]:
    """For each plane that takes a law's error past its limit, moments that rule that case out."""
    worst: dict[int, tuple[float, Floats]] = {}
    for law, cell in cells.items():
        errors = optimum.misses(cell, tree.laws[law], np.inf)
        for piece in np.flatnonzero(errors > limits[law]).tolist():
            points = cell[0][cell[3][piece] : cell[3][piece + 1]]
            plane, beyond, point = _culprit(
                tree, rounded, law, points, optimum.laws[cell[4][piece]]
            )
            if beyond > _LEAST_SHIFT and errors[piece] > worst.get(plane, (0, 0))[0]:
                weight = errors[piece] / (aim * beyond)
                worst[plane] = errors[piece], weight**2 * np.outer(point, point)
    return {plane: lesson for plane, (_, lesson) in worst.items()}


def _culprit(
    tree: Tree, rounded: Floats, law: int, points: Floats, own: Floats
) -> tuple[int, float, Floats]:
    """The plane that misleads the worst of a piece's vertices, by how far, and at which point."""

    def errors(law: int, points: Floats) -> Floats:
        values, optima = _lifted(points) @ tree.laws[law].T, _lifted(points) @ own.T
        # The worst point may lie on an edge, beside a vertex at which the clamp hides the error.
        hidden = 1e-3 * abs(values - optima).clip(max=1e-2)
        return np.asarray((abs(values.clip(-1, 1) - optima) + hidden).max(axis=-1))

    vertex, middle = points[errors(law, points).argmax()], points.mean(axis=0)
    inside, suspects = vertex + 1e-3 * (middle - vertex), []
    for plane, sign, other in _path(tree, rounded, middle, tree.law_root)[0]:
        normal, offset = tree.planes[plane, :-1], tree.planes[plane, -1]
        beyond = float(sign * (offset - normal @ vertex))
        instead = _path(tree, rounded, inside, other)[1] if beyond > _LEAST_SHIFT else law
        helps = bool(errors(instead, vertex) < 0.75 * errors(law, vertex))
        suspects.append((helps, beyond, plane, _lifted(vertex + sign * beyond * normal)))
    _, beyond, plane, point = max(suspects, key=lambda suspect: suspect[:2])
    return plane, beyond, point


def _fitted(
    draft: TreeController,
    tree: Tree,
    optimum: Optimum,
    cells: dict[int, Cell],
    budget: float,
    scale: Floats,
    resting: set[int],
) -> tuple[TreeController, Ints]:
    """`draft` with each law as fine as its page, and the order of the laws."""
    word_bits = draft.input_bits, draft.output_bits

    def fits(law: int, rows: Ints, shifts: Ints) -> bool:
        real = geometry.real_rows(rows, shifts, scale) / draft.output_limit
        return law not in cells or optimum.misses(cells[law], real, budget).max() <= budget

    @cache
    def spread(law: int) -> Floats:
        points = _lifted(tree.law_centres[[law]])
        if law in cells:
            moving = optimum.laws[_owners(cells[law]), :, :-1].any(axis=(1, 2))
            points = _lifted(cells[law][0][moving | ~moving.any()])
        return np.asarray(points.T @ points / len(points))

    def rounded(law: int, bits: int) -> tuple[Ints, Ints] | None:
        if law in resting:
            rows, shifts = round_laws(tree.laws[[law]], tree.law_centres[[law]], bits, *word_bits)
            is_good = bits >= _RESTING_BITS and fits(law, rows[0], shifts[0])
            return (rows[0], shifts[0]) if is_good else None
        found = [short_laws(row, spread(law), bits, *word_bits) for row in tree.laws[law]]
        shifts = np.array([shift for _, shift in found])
        tries = map(np.array, zip(*(rows[:_LAW_TRIES] for rows, _ in found), strict=False))
        return next(((rows, shifts) for rows in tries if fits(law, rows, shifts)), None)

    needs, laws, shifts = np.zeros(len(tree.laws), np.int64), draft.laws.copy(), draft.shifts.copy()
    for law in range(len(laws)):
        for bits in range(_SHORTEST_LAW, _LENGTHS.stop):
            if result := rounded(law, bits):
                needs[law], (laws[law], shifts[law]) = bits, result
                break
        else:
            raise TooFineError
    # A resting law's constant has no zeros to drop, which would widen a full page.
    order = np.lexsort([needs, np.isin(np.arange(len(laws)), list(resting))])
    for page in _pages(order, PAGE_ROWS // len(draft.outputs) or 1):
        for law in page.tolist():
            laws[law], shifts[law] = rounded(law, int(needs[page].max())) or (
                laws[law],
                shifts[law],
            )
    return replace(draft, laws=laws, shifts=shifts), order


def _renumbered(controller: TreeController, plane_order: Ints, law_order: Ints) -> TreeController:
    nodes = controller.nodes.copy()
    nodes[:, 0] = np.argsort(plane_order)[nodes[:, 0]]
    of_laws = [link for link in controller.links_under(controller.law_root) if link >= 0]
    links = nodes[of_laws, 1:]
    nodes[of_laws, 1:] = np.where(links < 0, ~np.argsort(law_order)[np.maximum(~links, 0)], links)
    laws, shifts = controller.laws[law_order], controller.shifts[law_order]
    planes = controller.planes[plane_order]
    return replace(controller, nodes=nodes, planes=planes, laws=laws, shifts=shifts)


def _path(
    tree: Tree, planes: Floats, point: Floats, link: int
) -> tuple[list[tuple[int, int, int]], int]:
    """The steps from `link` to a point's law, and that law.

    A step is a plane, 1 for above it or −1, and the link that was not taken.
    """
    path = []
    while link >= 0:
        plane, below, above = tree.nodes[link].tolist()
        is_above = planes[plane, :-1] @ point > planes[plane, -1]
        path.append((plane, 1, below) if is_above else (plane, -1, above))
        link = above if is_above else below
    return path, ~link


def _folded(tree: Tree, point: Floats) -> Floats:
    return -point if tree.mirror_axis is not None and point[tree.mirror_axis] < 0 else point


def _pages(order: Ints, rows: int = PAGE_ROWS) -> list[Ints]:
    return [order[start : start + rows] for start in range(0, len(order), rows)]


def _owners(cell: Cell) -> Ints:
    return np.repeat(cell[4], np.diff(cell[3]))


def _lifted(points: Floats) -> Floats:
    return np.concatenate([points, np.ones_like(points[..., :1])], axis=-1)
