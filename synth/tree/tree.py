"""The search trees before rounding."""

from dataclasses import dataclass

import numpy as np

from empc.synth.arrays import Floats, Ints

# A leaf's value, or (plane, below, above).
Subtree = int | tuple[int, "Subtree", "Subtree"]


@dataclass(frozen=True, eq=False)
class Branches:
    """One tree and the planes that it may use. Points with a·x > b lie above the plane (a, b).

    `moments[p]` sums w²·(x, 1)(x, 1)' over the points x where plane p must be accurate; 1/w is how
    far it may move there. `moments` has no entry for a plane that is not used.
    """

    root: Subtree
    planes: Floats
    moments: dict[int, Floats]


@dataclass(frozen=True, eq=False)
class Tree:
    """A `FixedController`'s structure, with parameters and outputs both scaled to [-1, 1]."""

    mirror_axis: int | None
    law_root: int
    status_root: int
    nodes: Ints
    planes: Floats
    plane_moments: Floats
    laws: Floats
    law_centres: Floats  # a point amid each law's regions


def depth(subtree: Subtree) -> int:
    return 0 if isinstance(subtree, int) else 1 + max(depth(subtree[1]), depth(subtree[2]))


def tabulate(
    law: Branches, status: Branches, laws: Floats, law_centres: Floats, mirror_axis: int | None
) -> Tree:
    """Number the nodes, planes and laws that are used, storing equal subtrees once."""
    nodes: dict[tuple[int, int, int], int] = {}
    planes: dict[tuple[Branches, int], int] = {}
    used_laws: dict[int, int] = {}

    def link(owner: Branches, subtree: Subtree) -> int:
        if isinstance(subtree, int):
            return ~(used_laws.setdefault(subtree, len(used_laws)) if owner is law else subtree)
        below, above = link(owner, subtree[1]), link(owner, subtree[2])
        if below == above:
            return below
        plane = planes.setdefault((owner, subtree[0]), len(planes))
        return nodes.setdefault((plane, below, above), len(nodes))

    roots = np.array([link(status, status.root), link(law, law.root)])
    # Children were numbered before their parents; reverse that.
    table = np.array(list(nodes), np.int64).reshape(-1, 3)[::-1].copy()
    for links in (table[:, 1:], roots):
        links[links >= 0] = len(table) - 1 - links[links >= 0]
    width = laws.shape[-1]
    return Tree(
        mirror_axis=mirror_axis,
        law_root=int(roots[1]),
        status_root=int(roots[0]),
        nodes=table,
        planes=np.array([owner.planes[p] for owner, p in planes]).reshape(-1, width),
        plane_moments=np.array([owner.moments[p] for owner, p in planes]).reshape(-1, width, width),
        laws=laws[list(used_laws)],
        law_centres=law_centres[list(used_laws)],
    )
