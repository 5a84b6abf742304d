"""Connection lists as people save them."""

import pytest
from helpers import neurons
from pyNN import errors

import pyNN_ifmem as sim

EXPECTED = [(0, 1, 0.25, 1.5), (2, 0, 0.125, 2.0)]
PLAIN = "# columns = ['i', 'j', 'weight', 'delay']\n0 1 0.25 1.5\n2 0 0.125 2\n"


def load(tmp_path, data):
    path = tmp_path / "list.txt"
    path.write_bytes(data if isinstance(data, bytes) else data.encode())
    projection = sim.Projection(neurons(3), neurons(3), sim.FromFileConnector(str(path)))
    return projection.get(["requested_weight", "delay"], "list")


@pytest.mark.parametrize(
    "data",
    [
        PLAIN,
        PLAIN.encode("utf-8-sig"),
        PLAIN.encode("utf-16"),
        PLAIN.encode("utf-16-be"),
        ("# Gewichte in \xb5S\n" + PLAIN).encode("cp1252"),
        PLAIN.replace("\n", "\r\n"),
        PLAIN.replace("\n", "\r"),
        PLAIN.replace("\n", "\n\n  \n"),
        "0\t1\t0.25\t1.5\n2\t0\t0.125\t2",
        "0, 1, 0.25, 1.5\n2, 0, 0.125, 2\n",
        "0;1;0,25;1,5;\n;;;;\n2;0;0,125;2;\n",
        '"0","1","0,25","1,5"\n"2","0","0,125","2"\n',
        "0.0e+00 1.0e+00 2.5e-01 1.5e+00  # first\n2 0 .125 2.\n",
        "My network, 3 cells\n\n0 1 0.25 1.5\n2 0 0.125 2\n",
        "2024 experiment run,,,\ni,j,weight,delay\n0,1,0.25,1.5\n2,0,0.125,2\n",
        "Delay;Target;Weight;Source\n1.5;1;0.25;0\n2;0;0.125;2\n",
        "# delay weight j i\n1.5 0.25 1 0\n2 0.125 0 2\n",
        '# columns = ("delay", "weight")\n# size = 2\n0 1 1.5 0.25\n2 0 2 0.125\n',
        "i,j,weight (nA),delay [ms]\n0,1,0.25,1.5\n2,0,0.125,2\n",
        "i,j,weight (pA),delay (s)\n0,1,250,0.0015\n2,0,125,0.002\n",
        "post_id pre_id delay_ms weight_pA\n1 0 1.5 250\n0 2 2 125\n",
        "i j weight (pA) delay (ms)\n0 1 250 1.5\n2 0 125 2\n",
        ",i,j,weight,delay\n0,0,1,0.25,1.5\n1,2,0,0.125,2\n",
    ],
)
def test_the_same_network(tmp_path, data):
    assert load(tmp_path, data) == [pytest.approx(row) for row in EXPECTED]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("0 1 0.25\n", "line 1: it is unclear what 3 columns"),
        ("0 1 0.25 1.5\n\n2 0 0.125\n", "line 3: it has 3 values"),
        ("0 1 0.25 1.5\n2 0 n/a 2\n", "line 2: 'n/a' is not a finite number"),
        ("0 1 nan 1.5\n", "line 1: 'nan' is not a finite number"),
        ("O 1 0.25 1.5\n2 0 0.125 2\n", "line 1: 'O' is not a finite number"),
        ("0,1,,1.5\n2,0,,2\n", "line 1: '' is not a finite number"),
        ("0;1;1,250;2\n", "line 1: the comma in '1,250'"),
        ("i,j,weight,latency\n0,1,0.25,1.5\n", "line 1: 'latency' is no known column"),
        ("a,b,c,e\n0,1,0.25,1.5\n", "line 1: 'a' is no known column"),
        ("i,j,weight\n0,1,0.25,1.5\n", "line 1: the columns are named i, j, weight"),
        ("i,j,weight (ms),delay\n0,1,0.25,1.5\n", "line 1: .*cannot be converted"),
        ("alpha beta gamma delta\n0 1 0.25 1.5\n", "line 1: 'alpha' is no known column"),
        ("# to_cell from_cell lag weight_x\n0 1 0.25 1.5\n", "line 1: 'to_cell' is no known"),
        ("i,j,weight,delay\n#N/A,#N/A,0.5,1\n1,1,0.25,1\n", "line 2: .* not a whole connection"),
        ("# weights in pA\n0 1 500 2\n", "line 1: a remark says 'weights in pA'"),
        ("just some words\n", "line 1: 'just some words' is no connection"),
        ("\n0 1 0.25 1.5\n2 7 0.125 2\n", "line 3: the target index is 7"),
    ],
)
def test_doubtful_files_name_the_line_and_the_cause(tmp_path, data, message):
    with pytest.raises((ValueError, errors.ConnectionError), match=message):
        load(tmp_path, data)


def test_a_header_is_never_evaluated(tmp_path):
    witness = tmp_path / "witness"
    code = f"open({str(witness)!r}, 'w')"
    assert load(tmp_path, f"# note = [{code}]\n" + PLAIN) == EXPECTED
    with pytest.raises(ValueError, match="never evaluated"):
        load(tmp_path, f"# columns = [{code}]\n0 1 0.25 1.5\n")
    assert not witness.exists()
