"""A matrix in text loads without its labels, and a table of other things is refused."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import hbisac as hb
from tests.files.test_channels import assert_loads, refused

H = np.array([[1 + 2j, 3 - 1j, -2 + 0.5j, 1j], [0.5 - 1j, 2 + 2j, -1 - 1j, 4]])
MATLAB = "1+2i,3-1i,-2+0.5i,0+1i\n0.5-1i,2+2i,-1-1i,4+0i\n"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "h.csv"


@pytest.mark.parametrize("matrix", [H, H.real, H[:1], H.T], ids=range(4))
@pytest.mark.parametrize(
    "options",
    [{}, {"delimiter": ","}, {"delimiter": "\t", "header": "2 by 4, run 7", "footer": "end"}],
)
def test_numpy(path, matrix, options):
    np.savetxt(path, matrix, **options)
    assert_loads(matrix, path)


@pytest.mark.parametrize("matrix", [H, H[:1], H.T, np.vstack([H, H]).real], ids=range(4))
@pytest.mark.parametrize("named", [False, True])
@pytest.mark.parametrize("header", [False, True])
@pytest.mark.parametrize("index", [False, True])
def test_pandas(path, matrix, named, header, index):
    frame = pd.DataFrame(matrix)
    if named:
        frame = frame.add_prefix("tx").add_prefix("rx", axis=0)
    for name in (None, "antenna"):
        frame.rename_axis(name).to_csv(path, header=header, index=index)
        assert_loads(matrix, path)


@pytest.mark.parametrize(
    "content",
    [
        MATLAB,
        MATLAB.rstrip(),
        MATLAB.replace("4+0i", "4"),
        MATLAB.replace(",", "\t").replace("\n", "\t\r\n"),
        MATLAB.replace(",", ";").replace(".", ","),
        "Channel at the mast\n\nVar1,Var2,Var3,Var4\n" + MATLAB,
        "% saved on 1 May\n" + MATLAB.replace("-", "−"),
        "1.0 + 2.0i   3.0 - 1.0i  -2.0 + 0.5i   0 + 1.0i\n0.5 - 1i  2 + 2i  -1 - 1i  4 + 0i\n",
        '"1+2i", "3-1i", "-2+5E-1i", "1i"\n"0.5-1i", "2+2i", "-1-1i", "4"\n',
        " (1+2j) (3+-1j) (-2+0.5j) (0+1j)\n (0.5+-1j) (2+2j) (-1+-1j) (4+0j)\n",
        ",0.5,1.5,2.5,3.5\n7,(1+2j),(3-1j),(-2+0.5j),1j\n9,(0.5-1j),(2+2j),(-1-1j),(4+0j)\n",
        "0.5,1.5,2.5,3.5\n(1+2j),(3-1j),(-2+0.5j),1j\n(0.5-1j),(2+2j),(-1-1j),(4+0j)\n",
        "a_re,a_im,b_re,b_im,c_re,c_im,d_re,d_im\n1,2,3,-1,-2,.5,0,1\n.5,-1,2,2,-1,-1,4,0\n",
        "# re1 re2 re3 re4 im1 im2 im3 im4\n1 3 -2 0 2 -1 .5 1\n.5 2 -1 4 -1 2 -1 0\n",
    ],
    ids=range(14),
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_other_spellings(path, content, encoding):
    path.write_bytes(content.encode(encoding))
    assert_array_equal(hb.load_channel(path)[0], H)


@pytest.mark.parametrize(
    ("content", "axes", "expected"),
    [
        ("1,2,3\n4,5,6\n", None, [[1, 2, 3], [4, 5, 6]]),
        ("rx0,1,2\nrx1,3,4\n", None, [[1, 2], [3, 4]]),
        ("1,0\n0,1\n", None, np.eye(2)),
        ("1,0+1i\n1,0-1i\n1,2+1i\n", None, [[1, 1j], [1, -1j], [1, 2 + 1j]]),
        ("(1+2j)\n(3+4j)\n", ("tx",), [[1 + 2j, 3 + 4j]]),
        ("1,2\n3,4\n5,6\n", ("tx", "complex"), [[1 + 2j, 3 + 4j, 5 + 6j]]),
        ("antenna,I,Q\n1,1,2\n2,3,4\n", ("tx",), [[1 + 2j, 3 + 4j]]),
    ],
    ids=range(7),
)
def test_whole_numbers_and_vectors(path, content, axes, expected):
    path.write_text(content)
    assert_loads(expected, path, axes=axes)


@pytest.mark.parametrize(
    ("content", "match"),
    [
        (MATLAB[:-6], "Line 2 .* 3 cells, but line 1 has 4"),
        (MATLAB[:-4], "Line 2 .* cut off"),
        (MATLAB[:-2], r"Line 2 .* '4\+0'"),
        (MATLAB.replace("1+2i", ""), "Line 1 .* ''"),
        (MATLAB.replace("1+2i", "NaN+NaNi"), "NaN"),
        ("NA,NA,NA,NA\n" + MATLAB, "Line 1 .* 'NA'"),
        ("rx,tx,re,im\n0,0,1,2\n0,1,3,4\n", "table of different things"),
        ("# rx tx re im\n5 5 1 2\n5 6 3 4\n", "table of different things"),
        ("magnitude,phase\n1.5,2\n3,4\n", "table of different things"),
        ("re,1.5,2\nim,3,4\n", "rows .* different things"),
        ("f,a,b\n3.5e9,1+2i,3+4i\n3.6e9,1+2i,3+4i\n", "Line 2 .* real number among complex"),
        ("1,(1+2j)\n1,(3+4j)\n", "Line 1 .* real number among complex"),
        ("0,1\n0,1\n(1+2j),(3+4j)\n", "Line 2 .* real number among complex"),
        (MATLAB.replace("1+2i", "#REF!"), "Line 1 .* '#REF!'"),
        (MATLAB.replace("0.5-1i", "#N/A"), "Line 2 .* '#N/A'"),
        ("1.5,(2.5)\n3.5,4.5\n", r"Line 1 .* '\(2.5\)'"),
        ("1,2;\n3,4;\n", "Line 1 .* '2;'"),
        ("0,0.5,1.5\n1,2.5,3.5\n", "labels or values"),
        ("0,1,2\n7,5,3\n", "labels or values"),
    ],
    ids=range(19),
)
def test_what_is_not_a_whole_matrix(path, content, match):
    path.write_text(content)
    refused(match, path)
