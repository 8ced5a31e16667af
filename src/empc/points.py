"""Writes the controller's answers as CSV."""

import csv
from collections.abc import Sequence
from typing import TextIO

from empc.synth.arrays import Floats, Ints
from empc.synth.fixed.words import Status

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_results(stream: TextIO, names: Sequence[str], values: Floats, status: Ints) -> None:
    """A header, then the outputs with the digits that read back exactly, and the status."""
    writer = csv.writer(stream, lineterminator="\n")
    # The apostrophe keeps a spreadsheet from running a name as a formula.
    writer.writerow([*(f"'{n}" if n.startswith(_FORMULA_STARTS) else n for n in names), "status"])
    writer.writerows(
        [*row, Status(code)] for row, code in zip(values.tolist(), status.tolist(), strict=True)
    )
