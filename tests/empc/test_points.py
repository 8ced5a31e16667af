import csv
import io

import numpy as np
import pytest

from empc.points import read_points, write_results
from empc.synth.errors import InputError


def read(tmp_path, data, names=("x", "v")):
    path = tmp_path / "points.csv"
    path.write_bytes(data)
    return read_points(path, names)


@pytest.mark.parametrize(
    "data",
    [
        b"1,2\n-0.5,3e-2\n",
        b"x,v\n1,2\n-0.5,3e-2",
        b"v,x\n2,1\n.03,-0.5\n",
        b'\xef\xbb\xbf"v", "x"\r\n\r\n 2 , +1\r\n.03,-0.5\r\n  \r\n',
        b"time,x,note,v\n0,1,start,2\n1,-0.5,,0.03\n",
    ],
)
def test_forms_of_the_same_points(tmp_path, data):
    assert read(tmp_path, data).tolist() == [[1, 2], [-0.5, 0.03]]


def test_a_first_row_of_nan_and_inf_is_data(tmp_path):
    points = read(tmp_path, b"NaN,-inf\n1e999,0\n")
    np.testing.assert_array_equal(points, [[np.nan, -np.inf], [np.inf, 0]])


def test_names_that_look_like_numbers_are_a_header(tmp_path):
    assert read(tmp_path, b"v,inf\n1,2\n", ("inf", "v")).tolist() == [[2, 1]]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "there are no points"),
        (b"x,v\n", "there are no points"),
        (b"1,2\n\n3,abc\n", "line 3, cell 2 (v): 'abc' is not a number"),
        (b"1,abc\n", "line 1, cell 2 (v)"),
        (b"v,x\n,2\n", "line 2, cell 1 (v): '' is not a number"),
        (b"1,2\n,\n", "line 2, cell 1 (x)"),
        (b"1_5,2\n", "line 1, cell 1 (x)"),
        (b"1,2\n1,5,2,5\n", "line 2: expected 2 cells, found 4"),
        (b"x,speed\n1,2\n", "line 1: the header has no column named 'v'"),
        (b"x,v,x\n1,2,3\n", "line 1: the header has 2 columns named 'x'"),
        (b'1,2\n"3,4\n', "line 2: not CSV"),
        (b"1,2\n\xff,1\n", "line 2: not UTF-8"),
    ],
)
def test_errors_name_the_place(tmp_path, data, message):
    with pytest.raises(InputError) as caught:
        read(tmp_path, data)
    assert f"points.csv: {message}" in str(caught.value)


def test_random_bytes_give_points_or_an_input_error(tmp_path):
    rng = np.random.default_rng(0)
    pieces = [b"1", b"1,2\n", b",", b"\n", b"\r", b'"', b"x", b"v", b"\0", b"\xff", b"-", b"nan"]
    outcomes = set()
    for _ in range(1000):
        data = b"".join(pieces[i] for i in rng.integers(len(pieces), size=rng.integers(6)))
        try:
            outcomes.add(read(tmp_path, data).shape[1])
        except InputError:
            outcomes.add("refused")
    assert outcomes == {2, "refused"}


def test_results_read_back_exactly_and_names_stay_text():
    values = np.random.default_rng(0).normal(size=(3, 2)) * [1e-9, 1e9]
    stream = io.StringIO()
    write_results(stream, ['a,"b"', "=1+1"], values, np.arange(3))
    header, *rows = csv.reader(io.StringIO(stream.getvalue()))
    assert header == ['a,"b"', "'=1+1", "status"]
    assert [[float(cell) for cell in row[:2]] for row in rows] == values.tolist()
    assert [row[2] for row in rows] == ["ok", "infeasible", "out_of_range"]
