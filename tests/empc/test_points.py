import csv
import io

import numpy as np

from empc.points import write_results


def test_results_read_back_exactly_and_names_stay_text():
    values = np.random.default_rng(0).normal(size=(3, 2)) * [1e-9, 1e9]
    stream = io.StringIO()
    write_results(stream, ['a,"b"', "=1+1"], values, np.arange(3))
    header, *rows = csv.reader(io.StringIO(stream.getvalue()))
    assert header == ['a,"b"', "'=1+1", "status"]
    assert [[float(cell) for cell in row[:2]] for row in rows] == values.tolist()
    assert [row[2] for row in rows] == ["ok", "infeasible", "out_of_range"]
