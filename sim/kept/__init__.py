"""Runs the back ends that keep their past outputs, on a sequence of samples."""

from empc.sim.kept.run import model_answers, random_script, run_kept

__all__ = ["model_answers", "random_script", "run_kept"]
