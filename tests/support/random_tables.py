"""Controllers with random tables: any shape and word length, without solving anything."""

from dataclasses import replace

import numpy as np

from empc.synth.fixed.output_stage import FallbackLaws, RateLimits
from empc.synth.fixed.tree import TreeController
from empc.synth.fixed.words import NOT_A_NUMBER, WordFormat, word_limit
from empc.synth.problem import Layout, Parameter, Role
from empc.synth.rounding.input_stage import with_input_stage


def random_controller(
    seed,
    parameters=3,
    outputs=2,
    depth=5,
    input_bits=16,
    output_bits=16,
    plane_bits=18,
    law_bits=24,
    mirror_axis=None,
    name="random",
    previous=None,
    fallbacks=0,
):
    """`previous` is where rate limits find the previous outputs. `fallbacks` counts those laws."""
    rng = np.random.default_rng(seed)
    limit = word_limit(input_bits)
    nodes, planes = [], []

    def row(bits):
        gains = rng.integers(-word_limit(bits), word_limit(bits) + 1, parameters)
        return [*gains, -gains @ rng.integers(-(limit // 2), limit // 2 + 1, parameters)]

    def grow(levels, values):
        if levels == 0 or (levels < depth - 1 and rng.random() < 0.15):
            return ~int(rng.integers(values))
        index = len(nodes)
        nodes.append([len(planes)])
        planes.append(row(plane_bits))
        nodes[index] += [grow(levels - 1, values), grow(levels - 1, values)]
        return index

    count = 2**depth
    law_root, status_root = grow(depth, count), grow(max(depth - 1, 0), 2)
    middle = law_bits + input_bits - output_bits
    controller = TreeController(
        name=name,
        parameters=tuple(
            WordFormat.spanning(f"x{i}", -1.0 - i, 2.0, input_bits) for i in range(parameters)
        ),
        outputs=tuple(
            WordFormat.spanning(f"u{j}", -0.5, 1.0 + j, output_bits) for j in range(outputs)
        ),
        input_bits=input_bits,
        output_bits=output_bits,
        mirror_axis=mirror_axis,
        law_root=law_root,
        status_root=status_root,
        nodes=np.array(nodes, np.int64).reshape(-1, 3),
        planes=np.array(planes, np.int64).reshape(-1, parameters + 1),
        laws=np.array([[row(law_bits) for _ in range(outputs)] for _ in range(count)], np.int64),
        shifts=np.maximum(rng.integers(middle - 3, middle + 2, (count, outputs)), 0),
    )
    if previous is not None:
        controller = replace(controller, rate_limits=_rate_limits(controller, previous, rng))
    if fallbacks:
        laws = np.array([[row(law_bits) for _ in range(outputs)] for _ in range(fallbacks)])
        shifts = np.maximum(rng.integers(middle - 1, middle + 2, (fallbacks, outputs)), 0)
        switches = np.sort(rng.choice(limit, fallbacks - 1, replace=False)) - limit // 2
        controller = replace(controller, fallback=FallbackLaws(laws, shifts, switches))
    return controller


def paged_controller():
    """Two pages of planes and of laws, the first ones coarse. Some nodes share a plane."""
    controller = random_controller(25, depth=9, mirror_axis=1, fallbacks=1, plane_bits=24)
    nodes, planes = controller.nodes.copy(), controller.planes[:270].copy()
    nodes[:, 0] %= len(planes)
    nodes[nodes < 0] = ~(~nodes[nodes < 0] % 140)
    laws, shifts = controller.laws[:140].copy(), controller.shifts[:140]
    planes[:256] >>= 16
    planes[:, -1] &= -1 << 12
    laws[..., -1] &= -1 << 22
    laws[:128, :, :-1] &= -1 << 8
    return replace(controller, nodes=nodes, planes=planes, laws=laws, shifts=shifts)


def _rate_limits(controller, previous, rng):
    """Wide enough that the law often passes, and beyond the output's range at the ends."""
    count, reach = len(controller.outputs), controller.output_limit
    shifts = rng.integers(controller.input_bits, controller.input_bits + 8, count)
    scale = reach * 2.0**shifts
    gains = rng.uniform(0.9, 1.5, count) * scale / controller.input_limit
    constants = rng.uniform(0.2, 0.9, (count, 2)) * [-1, 1] * scale[:, None]
    return RateLimits(previous, gains.astype(np.int64), constants.astype(np.int64), shifts)


def with_state(controller, samples=1, integrals=0):
    """θ is one state, the past outputs of so many samples, the integrals, then their references."""
    m, words = len(controller.outputs), iter(controller.parameters)
    roles = [(Role.STATE, 0)]
    roles += [
        (Role.DELAYED_INPUT if age else Role.PREVIOUS_INPUT, j)
        for age in range(samples)
        for j in range(m)
    ]
    roles += [(Role.INTEGRAL, 0)] * integrals + [(Role.REFERENCE, 0)]
    parameters = tuple(
        Parameter(w.name, role, j, 0, w.min, w.max)
        for (role, j), w in zip(roles, words, strict=True)
    )
    layout = Layout(
        parameters, 0.05, 0.05, samples * (samples > 1), 1, np.array([[0.8, *[0.3] * m]])
    )
    return with_input_stage(controller, layout.input_stage), layout


def random_lanes(controller, count, seed=0):
    """Mostly valid words, with extreme, out-of-range and not-a-number lanes mixed in."""
    rng = np.random.default_rng(seed)
    limit = controller.input_limit
    lanes = rng.integers(-limit, limit + 1, (count, len(controller.parameters)))
    special = [0, 1, -1, limit, -limit, limit + 1, -limit - 1, 2**31 - 1, 1 - 2**31, NOT_A_NUMBER]
    return np.where(rng.random(lanes.shape) < 0.1, rng.choice(special, lanes.shape), lanes)
