"""Random input words, crowded where a fixed-point controller is most likely to be wrong."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from empc.base.arrays import Floats, Ints
from empc.synth.bank import Bank
from empc.synth.certificate.design import Design
from empc.synth.fixed.words import to_lanes, to_values
from empc.synth.kernels.threads import chunks
from empc.synth.mpqp.partition import Partition

_NEAR_WORDS = 16  # "near" an edge is within this many words of it, in each parameter
_WALK_STEPS = 8
_ATTEMPTS = 20
_RAYS_AT_ONCE = 2048

_Draw = Callable[[Partition, int, Generator], Floats]


def feasible_words(design: Design | Bank, count: int, seed: int = 0) -> Ints:
    """Words in the partition's feasible set, `count` of them unless it holds hardly any.

    A quarter each lie near the edge of a region, near the edge of the feasible set, inside a
    region and anywhere in the feasible set. Regions are equally likely however small they are.
    """
    if isinstance(design, Bank):
        return _from_each_member(design, feasible_words, count, seed)
    rng = np.random.default_rng(seed)
    kinds: list[tuple[_Draw, float]] = [
        (_on_region_edges, _NEAR_WORDS),
        (_on_feasible_edge, _NEAR_WORDS),
        (_in_regions, 0),
        (_in_feasible_set, 0),
    ]
    rows, batches = design.partition.feasible_rows, []
    for kind, (draw, spread) in enumerate(kinds):
        wanted = len(range(kind, count, len(kinds)))
        for _ in range(_ATTEMPTS):
            if wanted == 0:
                break
            words = _words_near(design, draw(design.partition, 2 * wanted + 16, rng), spread, rng)
            x = design.partition.scaled(to_values(design.controller.parameters, words))
            batches.append(words[(x @ rows[:, :-1].T <= rows[:, -1]).all(axis=1)][:wanted])
            wanted -= len(batches[-1])
    return np.vstack([np.empty((0, rows.shape[1] - 1), np.int64), *batches])


def status_edge_words(design: Design | Bank, count: int, seed: int = 0) -> Ints:
    """Words on both sides of the feasible set's edge, out to a few times the status band."""
    if isinstance(design, Bank):
        return _from_each_member(design, status_edge_words, count, seed)
    rng = np.random.default_rng(seed)
    band = design.certificate.status_band * 2 * design.controller.input_limit
    points = _on_feasible_edge(design.partition, count, rng)
    return _words_near(design, points, max(_NEAR_WORDS, 4 * band), rng)


def landmark_words(design: Design | Bank, count: int, seed: int = 0) -> Ints:
    """Up to `count` words: the regions' centres, their facet points, and points between those."""
    if isinstance(design, Bank):
        return _from_each_member(design, landmark_words, count, seed)
    rng, partition = np.random.default_rng(seed), design.partition
    points = rng.permutation(partition.centres)[: count // 2]
    if facets := len(partition.facet_points):
        chosen = np.resize(rng.permutation(facets), count - len(points))
        centres = partition.centres[np.searchsorted(partition.starts, chosen, "right") - 1]
        shares = rng.random((len(chosen), 1)) * (rng.random((len(chosen), 1)) < 2 / 3)
        ends = partition.facet_points[chosen]
        points = np.vstack([points, ends + shares * (centres - ends)])
    return _words_near(design, points, 0, rng)


def _from_each_member(
    bank: Bank, draw: Callable[[Design, int, int], Ints], count: int, seed: int
) -> Ints:
    """Equal shares. Half of the selector's words lie at an end of their member's span."""
    rng, batches = np.random.default_rng(seed), []
    for number, (member, ends) in enumerate(zip(bank.members, bank.word_spans, strict=True)):
        share = len(range(number, count, len(bank.members)))
        words = draw(member, share, int(rng.integers(2**32)))
        selector = rng.integers(ends[0], ends[1], len(words), endpoint=True)
        selector[1::2] = rng.choice(ends, len(words) // 2)
        batches.append(np.column_stack([words, selector]))
    return np.vstack(batches)


def _words_near(design: Design, x: Floats, spread: float, rng: Generator) -> Ints:
    """Valid words up to `spread` from the scaled points, with small distances the most likely."""
    controller = design.controller
    words = to_lanes(controller.parameters, design.partition.physical(x))
    reach = (1 + spread) ** rng.random((len(x), 1)) - 1
    words += np.rint(reach * rng.uniform(-1, 1, x.shape)).astype(np.int64)
    return np.clip(words, -controller.input_limit, controller.input_limit)


def _in_regions(partition: Partition, count: int, rng: Generator) -> Floats:
    inside, edge = _region_chords(partition, count, rng)
    return inside + rng.random((count, 1)) * (edge - inside)


def _on_region_edges(partition: Partition, count: int, rng: Generator) -> Floats:
    return _region_chords(partition, count, rng)[1]


def _region_chords(partition: Partition, count: int, rng: Generator) -> tuple[Floats, Floats]:
    """Points inside random regions, and for each a point on its region's edge."""
    regions = rng.integers(len(partition), size=count)
    inside = partition.centres[regions]
    edge = np.empty_like(inside)
    order = np.argsort(regions, kind="stable")
    for group in np.split(order, np.flatnonzero(np.diff(regions[order])) + 1):
        region = int(regions[group[0]])
        first, end = partition.starts[region : region + 2]
        if end > first:
            # A ray from the centre would hardly ever meet the small facets of a thin region.
            facets = partition.facet_points[rng.integers(first, end, len(group))]
            inside[group] += (facets - inside[group]) * (1 - rng.random((len(group), 1)) ** 4)
        edge[group] = _ray_ends(partition.region_rows(region), inside[group], rng)
    return inside, edge


def _in_feasible_set(partition: Partition, count: int, rng: Generator) -> Floats:
    """A short random walk from the centres of regions."""
    points = partition.centres[rng.integers(len(partition), size=count)]
    for _ in range(_WALK_STEPS):
        ends = _ray_ends(partition.feasible_rows, points, rng)
        points += rng.random((count, 1)) * (ends - points)
    return points


def _on_feasible_edge(partition: Partition, count: int, rng: Generator) -> Floats:
    # Thin regions crowd at the small facets, and a walk finds the large ones.
    starts = partition.centres[rng.integers(len(partition), size=count)]
    starts[::2] = _in_feasible_set(partition, len(starts[::2]), rng)
    return _ray_ends(partition.feasible_rows, starts, rng)


def _ray_ends(rows: Floats, points: Floats, rng: Generator) -> Floats:
    """Where a ray in a random direction from each point leaves the rows or the box."""
    directions = rng.standard_normal(points.shape)
    lengths = ((np.sign(directions) - points) / directions).min(axis=1)
    for part in chunks(len(points), _RAYS_AT_ONCE):
        speeds = directions[part] @ rows[:, :-1].T
        slacks = rows[:, -1] - points[part] @ rows[:, :-1].T
        hits = np.divide(slacks, speeds, out=np.full_like(slacks, np.inf), where=speeds > 0)
        lengths[part] = np.minimum(lengths[part], hits.min(axis=1, initial=np.inf))
    return np.asarray(points + np.maximum(lengths, 0)[:, None] * directions)
