"""The cell that a tree starts from."""

from collections.abc import Callable

import numpy as np

from empc.base.arrays import Floats, Ints
from empc.base.errors import InputError
from empc.synth.kernels.clipping import Cell, polytope
from empc.synth.kernels.rows import box_rows
from empc.synth.kernels.threads import chunks, parallel_if_slow

_SAMPLE = 8


def root_cell(
    describe: Callable[[int], tuple[Floats, Ints]],
    regions: Ints,
    n: int,
    mirror_axis: int | None,
    max_vertices: int,
) -> Cell:
    """`regions` within the box, or within its upper half along `mirror_axis`.

    `describe` gives a region's rows and their plane numbers, negative for those that are no planes.
    """
    frame = box_rows(n)
    if mirror_axis is not None:
        frame[n + mirror_axis, -1] = 0.0
    frame_names = -(2**30) - np.arange(2 * n)

    def piece(region: int) -> Cell:
        rows, names = describe(region)
        return polytope(np.vstack([rows, frame]), np.append(names, frame_names), region)

    def too_many(vertices: float) -> InputError:
        return InputError(
            f"the regions have about {vertices:.1e} vertices, more than {max_vertices:,}",
            'Use fewer parameters (for a preview, "ramp" or "hold"); use fewer free moves; or '
            "raise this limit.",
            key="limits.vertices",
        )

    # A sample stops a hopeless problem in seconds; the margin allows for its error.
    sample = regions[:: len(regions) // _SAMPLE + 1].tolist()
    sizes = parallel_if_slow(lambda region: len(piece(region)[0]), sample)
    estimate = sum(sizes) * len(regions) / max(len(sample), 1)
    if estimate > 3 * max_vertices:
        raise too_many(estimate)

    cells: list[Cell] = []
    vertices = 0
    for part in chunks(len(regions), 256):
        batch = parallel_if_slow(piece, regions[part].tolist())
        cells += [cell for cell in batch if len(cell[0])]
        vertices += sum(len(cell[0]) for cell in batch)
        if vertices > max_vertices:
            raise too_many(vertices * len(regions) / part.stop)
    empty = np.empty((0, n), np.int32)
    return joined([(np.empty((0, n)), empty, empty, np.zeros(1, np.int64), regions[:0]), *cells])


def joined(cells: list[Cell]) -> Cell:
    """One cell with the pieces of all."""
    if len(cells) == 1:
        return cells[0]
    points, links, faces, starts, regions = zip(*cells, strict=True)
    sizes = np.concatenate([[0], *(ends[1:] - ends[:-1] for ends in starts)])
    return (
        np.concatenate(points),
        np.concatenate(links),
        np.concatenate(faces),
        np.cumsum(sizes, dtype=np.int64),
        np.concatenate(regions),
    )
