"""Traffic matrices, as spreadsheets and other tools leave them."""

from xml.etree import ElementTree

import pytest

from qospf import InputError, load_topology
from qospf.topology.demands import both_ways, is_one_way
from tests.support.topologies import load_demands, topology

NODES = topology({"nodes": dict.fromkeys("abc")})
SNDLIB = """<?xml version="1.0"?>
<network xmlns="http://sndlib.zib.de/network" version="1.0"><meta><unit>{unit}</unit></meta>
<demands><demand id="d"><source>a</source><target>c</target><demandValue> {value} </demandValue>
</demand></demands></network>"""


@pytest.fixture
def read(tmp_path):
    def read(text, unit_bps=1):
        (tmp_path / "m.csv").write_text(text)
        matrix = load_demands(tmp_path / "m.csv", NODES, unit_bps, notes := [])
        return {pair: rate for pair, rate in matrix.items() if rate}, "\n".join(notes)

    return read


@pytest.mark.parametrize(
    "text",
    [
        "src,dst,priority,mbps\na,c,1,5",
        "source,destination,demand_mbps\na,c,5",
        "Source Router;Target Router;Traffic (Gbit/s)\na;c;0,005",
        "SrcNode,DstNode,DemandKbps\na,c,5000",
        "FROM,TO,RATE_MBPS\na,c,5",
        "source,destination,rate\n,,[Mbit/s]\na,c,5",
        "from,to,kB/s\na,c,625",
        "from,to,bytes per second\na,c,625000",
        "node a,node z,packet loss rate,load\na,c,3,5M",
        "source,destination,rate,unit\na,c,5,Mbit/s",
        "source,destination,peak mbps,rate\na,c,9,5mbit",
        ",source,destination,rate\n0,a,c,5e6",
        "#,source,destination,rate\n1,a,c,5E+06",
        "# source destination rate\na c 5mbit\n",
        ",A,B,C,TOTAL\na,0,0,5mbit,5mbit\nb,0,0,0,0",
        ",a,b,c,Remarks\na,0,0,5mbit,checked\nb,0,0,0,checked",
        "Exported,2026-01-01\n\nsource,destination,rate\na,c,5mbit\nb,c,\nTotal,,5mbit\n",
        'source,destination,rate\na,c,"5,000,000"',
        "source;destination;rate\na;c;5.000.000,00",
        "source;destination;rate\na;c;5\u202f000\u202f000",
        "source;destination;rate\na;c;5'000'000",
        'source,destination,rate\na,c,"50,00,000"',
        "source;destination;kbps\na;c;5.000\nb;c;0,0",
        'source,destination,kbps\na,c,"5,000"\nb,c,0.0',
        ",a,b,c,Total\na,0,0,5mbit,5mbit\nb,0,0,0,0\nc,0,0,0,0\nTotal,0,0,5mbit,5mbit",
        "Sum of rate,Column Labels\nRow Labels,c,Grand Total\na,5e6,5e6\nGrand Total,5e6,5e6",
        ",Mbit/s,a,b,c\n,a,,,5\n,b,,,0",
        '"a","b","c"\n"a",0,0,5e6\n"b",0,0,0',
        ",,a,c,5mbit\n,,b,c,0",
        SNDLIB.format(unit="KBITPERSEC", value=5000),
    ],
)
def test_each_is_five_megabits_with_nothing_to_say(read, text):
    assert read(text) == ({("a", "c"): 5e6}, "")


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("time,source,destination,rate\n00:00,a,c,4mbit\n00:05,a,c,5mbit\n00:10,a,c,1", "peak"),
        ("when,source,destination,rate\n2026-01-01,a,c,5mbit\n2026-01-02,a,c,5mbit", "2 matrices"),
        ("Mbps\nsource,destination,00:00,00:05\na,c,5,2", "peak"),
        (",a,c\na,0,5mbit\n,a,c\na,0,3mbit", "peak"),
        ("source,destination,class,rate\na,c,ef,2mbit\na,c,be,3mbit", "added"),
        ("Traffic in Mbit/s\n,a,b,c\na,0,0,5", "'Traffic in Mbit/s'"),
        ("Quelle;Ziel;Menge\na;c;5mbit", "from 'Quelle' to 'Ziel'"),
        ("a,c,5 Mbps", "bytes"),
        (SNDLIB.format(unit="", value=5), "taken for mbit"),
        ("?SNDlib native format\nDEMANDS (\n d ( a c ) 1 5.00 UNLIMITED\n)\n", "taken for mbit"),
    ],
)
def test_what_is_assumed_is_said(read, text, note):
    matrix, notes = read(text)
    assert matrix == {("a", "c"): 5e6}
    assert note in notes


def test_a_unit_in_the_file_comes_before_the_options(read):
    assert read("source;destination;rate\na;c;2,5", 1000)[0] == {("a", "c"): 2500}
    assert read("source,destination,mbps\na,c,1.250", 1000)[0] == {("a", "c"): 1.25e6}
    assert read(SNDLIB.format(unit="", value=5), 1000) == ({("a", "c"): 5000}, "")


@pytest.mark.parametrize(
    ("text", "question"),
    [
        ("source,destination,mean mbps,peak mbps\na,c,1,2", "'mean mbps' or 'peak mbps'\\?"),
        ("source,destination,x,y\na,c,1,2", "line 1: which column is the rate"),
        ("source,destination,priority\na,c,1", "which column is the rate"),
        ("src node,src site,dst,rate\na,b,c,1", "which column is the source"),
        ("source,destination,MB\na,c,1", "over what time"),
        ('source,destination,rate\na,c,"1,234"', "line 2: is '1,234' 1234, or"),
        ("a;c;1.234\nb;c;0,5\nc;a;0.5", "is '1.234' 1234, or"),
        ("a,c,1,5", "needs a heading"),
        ("source,destination,rate\na,c,2,5", "line 2: it has more cells"),
        (",a,b,d\na,0,0,1", "no node 'd'"),
        ("a,c,1e99", "more than any network"),
        ("a,c,#N/A", "not a rate"),
        (SNDLIB.format(unit="ERLANG", value=5), "'ERLANG'"),
        (SNDLIB.format(unit="", value="x"), "from 'a' to 'c'"),
    ],
)
def test_what_is_unclear_is_asked(read, text, question):
    with pytest.raises(InputError, match=question):
        read(text)


def test_one_very_wide_row_among_many_takes_no_square_of_them(read):
    text = "source,destination,rate" + ",x" * 100_000 + "\n" + "a,c,1\n" * 100_000
    assert read(text)[0] == {("a", "c"): 100_000}


def test_a_matrix_that_lists_each_pair_once():
    triangle = {("a", "b"): 1, ("b", "a"): 0, ("a", "a"): 3, ("a", "c"): 2}
    assert is_one_way(triangle)
    assert both_ways(triangle) == triangle | {("b", "a"): 1, ("c", "a"): 2}
    assert not is_one_way(both_ways(triangle))


def test_sndlibs_measured_matrices(samples):
    networks = {"geant": "sndlib/geant", "germany50": "sndlib/germany50"}
    paths = sorted((samples / "matrices").glob("*.xml"))[::6]
    assert len(paths) == 3
    for path in paths:
        network = networks.get(path.name.split("-")[1], samples / "matrices/abilene.graph")
        values = ElementTree.parse(path).iterfind(".//{*}demandValue")
        total_bps = sum(float(each.text) for each in values) * 1e6
        assert sum(load_demands(path, load_topology(network)).values()) == pytest.approx(total_bps)
