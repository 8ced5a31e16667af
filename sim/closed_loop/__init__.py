"""Closed-loop simulation of a built controller, or of a baseline, on a scenario."""

from typing import TYPE_CHECKING

from empc.base.lazy import loaded_on_use

__all__ = [
    "BASELINES",
    "Baseline",
    "Figures",
    "Signal",
    "Simulation",
    "Violation",
    "baselines_of",
    "default_scenario",
    "figures_of",
    "simulate",
]

if TYPE_CHECKING:
    from empc.sim.closed_loop.baselines import BASELINES, Baseline, baselines_of
    from empc.sim.closed_loop.results.figures import Figures, figures_of
    from empc.sim.closed_loop.results.simulation import Signal, Simulation, Violation
    from empc.sim.closed_loop.run import simulate
    from empc.sim.closed_loop.scenario.setting import default_scenario
else:
    __getattr__ = loaded_on_use(
        __name__,
        {
            "sim.closed_loop.baselines": "BASELINES Baseline baselines_of",
            "sim.closed_loop.results.figures": "Figures figures_of",
            "sim.closed_loop.results.simulation": "Signal Simulation Violation",
            "sim.closed_loop.run": "simulate",
            "sim.closed_loop.scenario.setting": "default_scenario",
        },
    )
