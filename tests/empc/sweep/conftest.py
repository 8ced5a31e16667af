from collections import Counter
from contextlib import contextmanager
from unittest.mock import Mock

import pytest

from empc.sweep import plot, run


@pytest.fixture
def stage_calls(monkeypatch):
    """Sweeps run in this process, and draw nothing. Counts how often each stage is worked out."""
    calls = Counter()

    def runner(jobs):
        for index, job in enumerate(jobs):
            calls[job.args[0].__name__] += 1
            yield index, job()

    @contextmanager
    def workers(*_):
        yield runner

    monkeypatch.setattr(run, "workers", workers)
    blank = Mock(savefig=lambda path, dpi: path.touch())
    monkeypatch.setattr(plot, "pareto_figure", lambda _: blank)
    return calls
