"""The settling certificate: the integer controller brings the state into a box, and keeps it there.

It follows a set of states from step to step, through every leaf and clamp of the tree, until that
lies in a set to which the loop keeps returning. It reads only the tables and the model: no cost
need fall, and the partition need not be right.
"""

from typing import TYPE_CHECKING

from empc.base.lazy import loaded_on_use

__all__ = [
    "Escape",
    "Settled",
    "SettlingProof",
    "SettlingTask",
    "certify_settling",
    "confirm_settling",
]

if TYPE_CHECKING:
    from empc.synth.certificate.settling.certify import (
        SettlingTask,
        certify_settling,
        confirm_settling,
    )
    from empc.synth.certificate.settling.result import Escape, Settled, SettlingProof
else:
    __getattr__ = loaded_on_use(
        __name__,
        {
            "synth.certificate.settling.certify": "SettlingTask certify_settling confirm_settling",
            "synth.certificate.settling.result": "Escape Settled SettlingProof",
        },
    )
