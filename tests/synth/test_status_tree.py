import numpy as np

from empc.base.progress import silent
from empc.synth.fixed.words import Status
from empc.synth.mpqp.gauge import Gauge
from empc.synth.problem.options import Limits
from empc.synth.tree import status_tree
from empc.synth.tree.tree import Branches, depth, tabulate


def test_shared_tests_save_nodes_and_change_no_answer(monkeypatch):
    rng, growth = np.random.default_rng(0), 1e-3
    slopes = rng.normal(size=(60, 3))
    slopes *= 1.5 / np.linalg.norm(slopes, axis=1)[:, None]
    points = rng.uniform(-1, 1, (2000, 3))

    def grown():
        tree = status_tree.status_tree(
            Gauge(np.zeros(3), 1.0, slopes), growth, 12, None, Limits(), silent
        )

        def status(node, point):
            while not isinstance(node, int):
                *normal, offset = tree.planes[node.plane]
                node = node.above if point @ normal > offset else node.below
            return node

        table = tabulate(Branches(0, tree.planes), tree, np.zeros((1, 1, 4)), points[:1], None)
        return np.array([status(tree.root, p) for p in points]), len(table.nodes), depth(tree.root)

    answers, nodes, levels = grown()
    gauges = (points @ slopes.T).max(axis=1)
    assert set(answers[gauges <= 1]) == {Status.OK}
    assert set(answers[gauges > 1 + growth]) == {Status.INFEASIBLE}
    monkeypatch.setattr(status_tree, "_with_shared_tests", lambda root, _: root)
    plain_answers, plain_nodes, plain_levels = grown()
    assert (answers == plain_answers).all() and levels <= plain_levels and nodes < 0.9 * plain_nodes
