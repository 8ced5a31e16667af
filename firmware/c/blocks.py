"""The likeliest parts of both trees as blocks, whose planes a PC tests all at once.

A walk waits for each sum before it can fetch the next plane. A *block* has eight planes from a node
downwards, and for each *pattern* of their signs the *exit* that the walk would take. So it gives
the tree's answer for every word, in a quarter of the steps. Samples only decide which planes go
together. empc_runtime.h has the layout.
"""

import heapq
from dataclasses import dataclass
from itertools import count

import numpy as np

from empc.base.arrays import Floats, Ints
from empc.synth.fixed.tree import TreeController
from empc.synth.fixed.words import Status

_LANES = 8  # each gives one bit of a pattern
_PATTERNS = np.arange(1 << _LANES)
_MOST_BLOCKS = 256  # beyond them a walk goes on node by node, which bounds the source's size
_SAMPLES = 1 << 15
_PRIOR = 0.3  # the weight of taking every split as even, beside that of the samples
# So many steps are always taken as suffice for this share of the samples. An idle step costs less
# than a branch that was guessed wrong.
_USUAL = 0.6


@dataclass(frozen=True, eq=False)
class Blocks:
    """Block 0 is idle, 1 starts the law tree and 2 the status tree."""

    gains: Ints  # (blocks, pairs of parameters, 16): in each pair, two gains for each lane
    constants: Ints  # (blocks, 2, 8): of the left and the right part of each lane's sum
    exits: Ints  # (blocks, patterns): a block, or a link less the number of nodes
    usual_steps: int


def blocks_of(controller: TreeController) -> Blocks | None:
    """None unless the words are halfwords, and the gains fit those."""
    is_narrow = 8 < controller.input_bits <= 16 and controller.plane_bits <= 16
    if not (is_narrow and len(controller.nodes)):
        return None
    planes, names = np.unique(controller.planes, axis=0, return_inverse=True)
    nodes = np.column_stack([names.ravel()[controller.nodes[:, 0]], controller.nodes[:, 1:]])
    planes = np.vstack([planes, 0 * planes[0]])  # for the lanes that are not used
    gains = np.pad(planes[:, :-1], [(0, 0), (0, len(controller.parameters) % 2)])
    pairs = gains.reshape(len(planes), -1, 2)
    reach = abs(pairs).sum(axis=2) * controller.input_limit
    rooms = 2**31 - 1 - np.column_stack([reach[:, part::2].sum(axis=1) for part in (0, 1)])
    left = planes[:, -1].clip(-rooms[:, 0], rooms[:, 0])
    constants = np.column_stack([left, left - planes[:, -1]])
    fits = (abs(constants) <= rooms).all(axis=1) & planes.any(axis=1)

    points, roots = _ok_points(controller), [controller.law_root, controller.status_root]
    chances = enumerate(_chances(nodes, planes, roots, points).tolist())
    eligible = {node: chance for node, chance in chances if fits[nodes[node, 0]]}
    lanes, exits = _grouped(nodes.tolist(), eligible, roots)
    steps = max(_usual_steps(planes[lanes], exits, block, points) for block in (1, 2))
    pairs = pairs[lanes].swapaxes(1, 2).reshape(len(lanes), -1, 16)
    return Blocks(pairs, constants[lanes].swapaxes(1, 2), exits, steps)


def _grouped(
    nodes: list[list[int]], chances: dict[int, float], roots: list[int]
) -> tuple[Ints, Ints]:
    """Each block's planes by lane, −1 for none, and its exits. Only nodes in `chances` join one."""
    lanes, links = np.full((_MOST_BLOCKS, _LANES), -1), []
    starts, pending = [*roots], list[tuple[float, int]]()
    for block, start in enumerate(starts, 1):
        own = _next_planes(nodes, chances, start)
        lanes[block, : len(own)] = own
        links.append(_exits(nodes, own, start))
        for link in set(links[-1].tolist()) & chances.keys():
            heapq.heappush(pending, (-chances[link], link))
        while pending and len(starts) == block < _MOST_BLOCKS - 1:
            if (link := heapq.heappop(pending)[1]) not in starts:
                starts.append(link)
    exits, numbers = np.array(links), np.arange(-len(nodes), 0)
    numbers[starts[2:]] = range(3, len(starts) + 1)
    exits = np.where(exits < 0, exits - len(nodes), numbers[exits.clip(min=0)])
    return lanes[: len(starts) + 1], np.vstack([0 * _PATTERNS, exits])


def _next_planes(nodes: list[list[int]], chances: dict[int, float], start: int) -> list[int]:
    """Those of the likeliest nodes that hang together with `start`."""
    own, order = list[int](), count()
    pending = [(0.0, next(order), start)] if start in chances else []
    while pending and len(own) < _LANES:
        plane, *links = nodes[heapq.heappop(pending)[2]]
        if plane not in own:
            own.append(plane)
        for link in filter(chances.__contains__, links):
            heapq.heappush(pending, (-chances[link], next(order), link))
    return own


def _exits(nodes: list[list[int]], own: list[int], link: int) -> Ints:
    """For each pattern, the first link that the planes `own` do not decide. A set bit is below."""
    if link < 0 or nodes[link][0] not in own:
        return np.full(len(_PATTERNS), link)
    plane, below, above = nodes[link]
    is_below = _PATTERNS >> own.index(plane) & 1
    return np.where(is_below, _exits(nodes, own, below), _exits(nodes, own, above))


def _ok_points(controller: TreeController) -> Ints:
    """Random words that are ok, as the trees see them, each followed by a 1."""
    limit, shape = controller.input_limit, (_SAMPLES, len(controller.parameters))
    words = controller.mirror(np.random.default_rng(0).integers(-limit, limit + 1, shape))[0]
    words = words[controller.evaluate_law(words)[1] == Status.OK][: _SAMPLES // 4]
    return np.column_stack([words, np.ones(len(words), np.int64)])


def _chances(nodes: Ints, planes: Ints, roots: list[int], points: Ints) -> Floats:
    """About how often a call passes each node."""
    even, visits = np.zeros((2, len(nodes)))
    for root in (root for root in roots if root >= 0):
        even[root], rest, links = 1, points, np.full(len(points), root)
        while len(rest := rest[links >= 0]):
            links = links[links >= 0]
            visits += np.bincount(links, minlength=len(nodes))
            links = nodes[links, 1 + ((planes[nodes[links, 0]] * rest).sum(axis=1) >= 0)]
    for node, (_, *sides) in enumerate(nodes.tolist()):
        inner = [side for side in sides if side >= 0]
        for side in inner:
            even[side] += even[node] / len(inner)
    return np.asarray(_PRIOR * even + visits / max(len(points), 1))


def _usual_steps(planes: Ints, exits: Ints, first: int, points: Ints) -> int:
    """`planes` are each block's, by lane."""
    blocks, steps = np.full(len(points), first), 0
    while np.count_nonzero(blocks) > (1 - _USUAL) * len(points):
        is_below = np.einsum("plk,pk->pl", planes[blocks], points) < 0
        blocks = exits[blocks, is_below @ (1 << np.arange(_LANES))].clip(min=0)
        steps += 1
    return steps
