"""All that empc knows about a compiled controller."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from empc.base.arrays import Floats
from empc.sim.closed_loop.results.loop_loss import LoopLoss
from empc.synth.bank import Bank, members_of
from empc.synth.certificate.closed_loop.result import CertifiedSet, ClosedLoop
from empc.synth.certificate.design import Design
from empc.synth.certificate.settling.result import SettlingProof
from empc.synth.description.mpc import Mpc
from empc.synth.fixed.controller import FixedController
from empc.synth.problem import Problem

if TYPE_CHECKING:
    from empc.hdl.kept import Kept


@dataclass(frozen=True)
class SetSize:
    facets: int
    volume: float | None  # in physical units; None where it is unbounded or unknown


@dataclass(frozen=True, eq=False)
class Analysis:
    """What is known of one design's closed loop. `closed_loop` needs a `disturbance` table."""

    terminal_set: SetSize | None = None
    terminal_rows: Floats | None = None  # (a, b) for a·θ ≤ b, over the first entries of θ
    terminal_cost_decreases: bool | None = None
    closed_loop: ClosedLoop | None = None
    loop_loss: LoopLoss | None = None
    settling: SettlingProof | None = None


@dataclass(frozen=True, eq=False)
class Build:
    """A problem with its design: for a `schedule`, a `Bank` with an analysis for each member."""

    problem: Problem
    design: Design | Bank
    analyses: tuple[Analysis, ...]
    allows_for_slack: bool = False  # a robust design that counts the input slack as sensor noise

    @property
    def controller(self) -> FixedController:
        return self.design.controller

    @property
    def bank(self) -> Bank | None:
        return self.design if isinstance(self.design, Bank) else None

    @property
    def designs(self) -> tuple[Design, ...]:
        return members_of(self.design)

    @property
    def analysis(self) -> Analysis:
        """Empty for a bank: see its `members()`."""
        return Analysis() if self.bank else self.analyses[0]

    @property
    def terminal_set(self) -> SetSize | None:
        return self.analysis.terminal_set

    @property
    def terminal_cost_decreases(self) -> bool | None:
        return self.analysis.terminal_cost_decreases

    @property
    def closed_loop(self) -> ClosedLoop | None:
        return self.analysis.closed_loop

    @property
    def certified(self) -> CertifiedSet | None:
        """The states from which the closed loop is proved."""
        return self.closed_loop.set if self.closed_loop else None

    @property
    def shared_set(self) -> CertifiedSet | None:
        """The states from which a bank is proved, however its members switch."""
        sets = [member.certified for member in self.members()]
        return sets[0] if self.problem.covers_switching and all(sets) else None

    @property
    def lacks_its_proof(self) -> bool:
        """Whether the design is robust, yet its closed loop or a member's failed its proof."""
        verdicts = {loop.verdict for analysis in self.analyses if (loop := analysis.closed_loop)}
        return self.problem.is_robust and bool(verdicts & {"refuted", "undecided"})

    @property
    def period(self) -> float | None:
        """The time between two calls of the controller. A raw mpQP has none."""
        return None if self.problem.mpqp else Mpc.of(self.problem).period

    @property
    def kept(self) -> "Kept | None":
        """For `KeptCore`; None unless past outputs are among the parameters."""
        from empc.hdl.kept import Kept

        return Kept(self.controller, stage) if (stage := self.controller.kept) else None

    def members(self) -> tuple["Build", ...]:
        """An ordinary build for each point of the schedule; without one, just this build."""
        if not self.bank:
            return (self,)
        each = zip(self.problem.members(), self.designs, self.analyses, strict=True)
        return tuple(Build(p, design, (own,), self.allows_for_slack) for p, design, own in each)
