"""Networks as SNDlib, netlab, pyNTM, Rocketfuel and spreadsheets describe them."""

import pytest

from qospf import InputError, compute_routes, load_topology
from qospf.topology.demands import bundled_demands
from qospf.topology.link_labels import speed_in
from tests.inputs.test_formats import ends

SNDLIB_NATIVE = """?SNDlib native format; type: network; version: 1.0
# NODE SECTION
NODES (
  a ( 8.5 47.4 )
  b
)
LINKS (
  l ( a b ) 1000.00 0.00 3.00 0.00 ( 40000.00 1.00 )
  m ( a b ) 0.00 0.00 0.00 0.00 ( 40000.00 1.00 )
)
DEMANDS (
  d ( a b ) 1 5.00 UNLIMITED
)
ADMISSIBLE_PATHS (
  d (
    p ( l )
  )
)
"""
SNDLIB_XML = """<network xmlns="http://sndlib.zib.de/network" version="1.0"><networkStructure>
<nodes><node id="a"><coordinates><x>8.5</x><y>47.4</y></coordinates></node><node id="b"/></nodes>
<links><link id="l"><source>a</source><target>b</target>
<preInstalledModule><capacity>1000</capacity><cost>0</cost></preInstalledModule></link>
<link id="m"><source>a</source><target>b</target>
<additionalModules><addModule><capacity>40000</capacity></addModule></additionalModules></link>
</links></networkStructure><demands>
<demand id="d"><source>a</source><target>b</target><demandValue>5</demandValue></demand>
</demands></network>"""
PYNTM = """INTERFACES_TABLE
node_object_name\tremote_node_object_name\tname\tcost\tcapacity\tcircuit_id
a\tb\tab1\t4\t100\t1
a\tb\tab2\t5\t200\t2
b\ta\tba2\t6\t200\t2
b\ta\tba1\t4\t100\t1

NODES_TABLE
name\tlon\tlat
a\t50\t0

DEMANDS_TABLE
source\tdest\ttraffic\tname
a\tb\t5\tfirst
a\tb\t2\tsecond
"""
NETLAB = """
defaults.device: qospf
module: [ospf]
groups:
  _auto_create: true
  probes: {device: frr, members: [x, birds]}
  birds: {members: [y]}
nodes:
  a:
  b: {ospf.area: 1}
  y: {device: bird}
  h: {device: linux}
  s: {role: bridge}
links:
  - a-x
  - [a, y, h]
  - {a: {ospf.cost: 17}, b: , ospf: {cost: 10, area: 1}, bandwidth: 100000}
  - {group: core, tc.delay: 2, members: [x-y]}
  - {interfaces: [a, {node: s}]}
  - x-s
  - a
  - {a: , x: , disable: true}
"""
CLAB = """topology:
  nodes:
    a: {image: mine}
    b: {image: mine}
    c: {image: frrouting/frr}
    pc: {image: alpine}
    grafana: {image: grafana/grafana}
  links:
    - {endpoints: ["a:eth1", "b:eth1"], vars: {bandwidth: 100Mbps}}
    - {endpoints: ["b:eth2", "c:eth1"]}
    - {endpoints: ["c:eth2", "pc:eth1"]}
"""
JUNCTION = """graph [ node [ id 0 label "a" ] node [ id 1 label "b" ]
  node [ id 2 label "None" hyperedge 1 ] node [ id 3 label "x" hyperedge 1 ]
  edge [ source 0 target 2 LinkLabel "45 Mbps DS-3" ] edge [ source 2 target 3 ]
  edge [ source 1 target 3 LinkLabel "OC-3" ] ]"""


def costs(loaded):
    return [[end.settings.cost for end in link.ends] for link in loaded.links]


@pytest.mark.parametrize(("name", "text"), [("n.txt", SNDLIB_NATIVE), ("n.xml", SNDLIB_XML)])
def test_sndlib(load, name, text):
    loaded = load(name, text)
    assert ends(loaded) == [[("a", 10**9), ("b", 10**9)], [("a", None), ("b", None)]]
    assert (loaded.nodes["a"].position, costs(loaded)[0]) == ((8.5, 47.4), [None, None])
    assert bundled_demands(loaded, 1) == {("a", "b"): 5e6}
    assert "taken for mbit" in loaded.notes[0]
    assert bundled_demands(load(name, text, unit="kbit"), 1000) == {("a", "b"): 5e3}


def test_pyntm(load):
    loaded = load("model.csv", PYNTM)
    assert ends(loaded) == [[("a", 10**8), ("b", 10**8)], [("a", 2 * 10**8), ("b", 2 * 10**8)]]
    assert costs(loaded) == [[4, 4], [5, 6]]
    assert bundled_demands(loaded, 1) == {("a", "b"): 7e6}


def test_rocketfuel(load):
    text = "San+Jose,+CA1 b 2.5\nb San+Jose,+CA1 3\n"
    loaded = load("weights.intra", text)
    assert (list(loaded.nodes), costs(loaded)) == (["San+Jose,+CA1", "b"], [[5, 6]])
    assert "multiplied by 2" in loaded.notes[0]
    (link,) = load("latencies.intra", text).links
    assert [end.settings.delay_s for end in link.ends] == [0.0025, 0.003]


def test_netlab(load):
    loaded = load("topology.yml", NETLAB)
    kinds = {name: node.kind for name, node in loaded.nodes.items()}
    assert kinds == {"a": "qospf", "b": "qospf", "x": "frr", "y": "bird", "h": "host"}
    assert ["".join(link.nodes) for link in loaded.links] == ["ax", "ayh", "ab", "xy", "ax"]
    assert (ends(loaded)[2], costs(loaded)[2]) == ([("a", 10**8), ("b", 10**8)], [17, 10])
    assert list(map(loaded.area_of, loaded.links)) == [0, 0, 1, 0, 0]
    assert (loaded.links[3].ends[0].settings.delay_s, loaded.links[4].is_lan) == (0.002, True)
    assert ends(load("t.yml", "nodes: [a, b]\nlinks: [a-b]")) == [[("a", None), ("b", None)]]


@pytest.mark.parametrize("version", ["ospfv2", "ospfv3"])
def test_netlabs_own_ospf_tests(samples, version):
    paths = sorted((samples / "netlab/ospf" / version).glob("[0-9]*.yml"))
    assert len(paths) > 5
    for path in paths:
        loaded = load_topology(path)
        assert any("dut" in link.nodes for link in loaded.links), path


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("l.csv", "source,target,capacity,cost\na,b,1gbit,10\n"),
        ("l.csv", "My links\nNode A;Node Z;IGP metric;Speed (Mbps);Owner\na;b;10;1.000,0;us\n"),
        ("l.tsv", "from\tto\tbandwidth\tospf_cost\na\tb\t1 Gbps\t10\nb\ta\t1G\t10\n"),
        ("l.csv", "source,target,capacity,cost\n,,Gbps,\na,b,1,10\nTotal,,1,10\n"),
        ("l.txt", "# source target capacity cost\na b 1gbit 10\n"),
    ],
)
def test_a_list_of_links(load, name, text):
    loaded = load(name, text)
    assert (ends(loaded), costs(loaded)) == ([[("a", 10**9), ("b", 10**9)]], [[10, 10]])


def test_a_list_of_links_with_no_heading(load):
    assert [link.nodes for link in load("l.edges", "a b\nb c\n").links] == [("a", "b"), ("b", "c")]
    assert ends(load("l.csv", "New York,b,1gbit")) == [[("New York", 10**9), ("b", 10**9)]]
    (link,) = load("l.csv", "src,dst,latency (ms)\na,b,2").links
    assert link.ends[0].settings.delay_s == 0.002


def test_our_own_file_is_no_list_of_links_whatever_its_ending(load):
    text = "# two routers\n{name: t, nodes: {a: , b: }, links: [{endpoints: [a, b]}]}"
    assert [link.nodes for link in load("t.txt", text).links] == [("a", "b")]


def test_containerlabs_clients_and_monitors_are_no_routers(load):
    loaded = load("x.clab.yml", CLAB)
    kinds = {name: node.kind for name, node in loaded.nodes.items()}
    assert kinds == {"a": "qospf", "b": "qospf", "c": "frr", "pc": "host"}
    assert ends(loaded)[0] == [("a", 10**8), ("b", 10**8)]
    assert ["hosts: pc" in loaded.notes[1], "no link: grafana" in loaded.notes[2]] == [True, True]


def test_the_zoos_junctions_join_links(load):
    loaded = load("z.gml", JUNCTION)
    assert (list(loaded.nodes), ends(loaded)) == (["a", "b"], [[("a", 45e6), ("b", 45e6)]])


@pytest.mark.parametrize(
    ("label", "speed_bps"),
    [
        *(("2.5 Gbps", 2.5e9), ("Fibre, 10Gb/s", 1e10), ("STM-4", 622_080_000), ("T1", 1_544_000)),
        *(("<10 Gbps", None), ("2x10 Gbps", None), ("34-45 Mbps", None), ("Dark fibre", None)),
        *(("1 Gbps and 10 Gbps", None), ("2,5 Gbps", None)),
    ],
)
def test_a_label_gives_a_speed_only_if_it_names_one(label, speed_bps):
    assert speed_in(label) == speed_bps


def test_mbps_is_bytes_only_in_our_own_files_and_they_say_so(load):
    ours = load("t.yaml", "nodes: {a: , b: }\nlinks: [{endpoints: [a, b], bandwidth: 100Mbps}]")
    assert ends(ours)[0][0] == ("a", 8 * 10**8)
    assert all(word in ours.notes[0] for word in ("bandwidth", "bytes", "800mbit", "100mbit"))
    gml = 'graph [ node [ id 0 ] node [ id 1 ] edge [ source 0 target 1 capacity "100 Mbps" ] ]'
    assert ends(load("g.gml", gml))[0][0] == ("0", 10**8)


@pytest.mark.parametrize(
    ("name", "text", "fragment"),
    [
        ("l.csv", "a,b,10", "line 1: is '10' a capacity or a cost\\?"),
        ("l.csv", "from,to,speed,max bandwidth\na,b,1G,2G", "which column is the capacity"),
        ("l.csv", "a,b\nb,a\nb,c", "Is a row a link, or one direction of it\\?"),
        ("l.csv", "source,target\n", "no link"),
        ("l.csv", "source,target,cost\na,,1", "line 2"),
        ("n.txt", SNDLIB_NATIVE.replace("l ( a b )", "l ( a )"), "line 8"),
        ("n.txt", SNDLIB_NATIVE.partition("  m (")[0], "ends before"),
        ("n.txt", SNDLIB_NATIVE.replace("d ( a b )", "d ( a c )"), "no node"),
        ("n.xml", SNDLIB_XML.replace("links>", "other>"), "--demands"),
        ("m.csv", PYNTM.replace("b\ta\tba1\t4\t100\t1\n", ""), "none back"),
        ("weights.intra", "a b -1", "line 1"),
        ("t.yml", NETLAB.replace("a-x", "a-z"), "links\\[1\\]: there is no node 'z'"),
        ("t.yml", "nodes: [a, b]\nlinks: [{endpoints: [a, b]}]", "nodes: this must be a table"),
    ],
)
def test_an_error_names_its_place(load, name, text, fragment):
    with pytest.raises(InputError, match=f"{name}.*{fragment}"):
        load(name, text)


def test_a_huge_lan_is_refused_before_its_graph_is_built(load):
    names = ", ".join(f"r{number}" for number in range(5000))
    loaded = load("t.yaml", f"nodes: {{{names}}}\nlinks: [{{endpoints: [{names}]}}]")
    with pytest.raises(InputError, match="its largest link has 5,000 routers"):
        compute_routes(loaded)


def test_a_cost_as_a_spreadsheet_writes_it(tmp_path):
    (file := tmp_path / "l.csv").write_text("from,to,capacity,cost\na,b,1gbit,1.2E+01\n")
    assert load_topology(str(file)).links[0].ends[0].settings.cost == 12
    file.write_text("from,to,capacity,cost\na,b,1gbit,1.25E+01\n")
    with pytest.raises(InputError, match="whole number"):
        load_topology(str(file))
