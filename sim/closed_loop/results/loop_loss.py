"""What `loss.py` measures. A saved controller holds it."""

from dataclasses import dataclass

from empc.base.arrays import Floats


@dataclass(frozen=True, eq=False)
class LoopLoss:
    """The worst of `runs` simulated runs of `steps` samples.

    `cost` is the extra cost, as a share of the optimum's. `offsets` has each state's final distance
    from the optimum's run, and `offset` the largest as a share of how far that run went.
    """

    cost: float
    offset: float
    offsets: Floats
    runs: int
    steps: int

    @property
    def worst(self) -> float:
        return max(self.cost, self.offset)
