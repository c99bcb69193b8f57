"""Areas, network types and fast hellos, in a router's file and in a topology."""

import pytest

from qospf.config.reader import Configuration, load_configuration
from qospf.config.writer import format_configuration
from qospf.errors import InputError
from qospf.protocol.settings import AreaType, Intervals
from qospf.topology.addressing import Addressing
from qospf.topology.areas import only_area
from qospf.topology.routes import compute_path
from tests.support.areas import prefix, random_areas
from tests.support.topologies import topology

HEAD = 'router_id = "198.19.0.1"\n'
LINKS = '[[interface]]\nname = "eth1"\n[[interface]]\nname = "eth2"\narea = 1\n'
FULL = f"""{HEAD}
rfc1583_compatibility = true
grace_period = "60s"
[timers]
hello = "250ms"
[[key]]
algorithm = "md5"
key = "for-all"
[[area]]
id = 0
[[area.key]]
algorithm = "md5"
key = "backbone"
[[area]]
id = "0.0.0.1"
ranges = ["198.19.16.0/20"]
hidden_ranges = "10.0.0.0/8"
virtual_links = ["198.19.0.9"]
[[area]]
id = 2
type = "NSSA"
summaries = false
default_cost = 9
translator = "always"
{LINKS}
[[interface]]
name = "gre1"
area = 2
network = "nbma"
neighbors = ["198.18.0.2", "198.18.0.3"]
address = "198.18.0.1"
mtu_ignore = true
hello = 30
key = []
"""


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "r.toml").write_text(text)
        return load_configuration(tmp_path / "r.toml")

    return load


def test_every_key(load):
    router = load(FULL).router
    assert router.area_types == {0: AreaType.NORMAL, 1: AreaType.NORMAL, 2: AreaType.NSSA}
    assert router.for_area(1).ranges == (prefix("198.19.16.0/20"),)
    assert (router.for_area(2).summaries, router.for_area(2).default_cost) == (False, 9)
    secrets = [
        [key.secret for key in each.keys] for each in (*router.interfaces, router.virtual_link)
    ]
    assert secrets == [["backbone"], ["for-all"], [], ["backbone"]]
    assert [each.intervals for each in router.interfaces[1:]] == [
        Intervals(0.25, 1),
        Intervals(30, 120),
    ]
    assert (len(router.for_link("gre1").neighbors), router.grace_period_s) == (2, 60)


def test_what_is_written_reads_back(load):
    configuration = load(FULL)
    assert load(format_configuration(configuration)) == configuration


@pytest.mark.parametrize("seed", range(8))
def test_a_labs_routers_read_their_areas_back(load, tmp_path, seed):
    addressing = Addressing(topology(random_areas(seed, networks=("nbma", "point-to-multipoint"))))
    for node in addressing.topology.routers:
        written = Configuration(addressing.router_settings(node), tmp_path / "s", tmp_path)
        assert load(format_configuration(written)) == written


@pytest.mark.parametrize(
    ("text", "fragments"),
    [
        ("[[area]]\nid = 7", ["area[1].id", "no interface is in area 7"]),
        ('[[area]]\nid = 0\ntype = "stub"', ["area[1].type", "the backbone cannot be stub"]),
        ("[[area]]\nid = 1\n[[area]]\nid = 1", ["area[2].id", "listed twice"]),
        (
            '[[area]]\nid = 1\nranges = ["10.0.0.0/8", "10.1.0.0/16"]',
            ["area[1].ranges", "overlaps"],
        ),
        (
            '[[area]]\nid = 0\nranges = "10.1.0.0/16"\n'
            '[[area]]\nid = 1\nhidden_ranges = "10.0.0.0/8"',
            ["area[2].hidden_ranges", "overlaps the range 10.1.0.0/16"],
        ),
        (
            '[[area]]\nid = 1\ntype = "stub"\nvirtual_links = ["198.19.0.2"]',
            ["area[1].virtual_links", "cannot cross an area of type stub"],
        ),
        ('[[area]]\nid = 1\nvirtual_links = ["198.19.0.1"]', ["virtual_links", "own ID"]),
        ("[[area]]\nid = 1\nsummaries = false", ["area[1].summaries", "stub area or an NSSA"]),
        ('neighbors = ["198.18.0.2"]', ["interface[2].neighbors", '"nbma"']),
        ('address = "224.0.0.5"', ["interface[2].address", "not an address"]),
        ('hello = "10ms"', ["interface[2].hello", '"50ms"']),
        ("hello = 1.5", ["interface[2].hello", "whole seconds"]),
        ("[domain]\nnumber = 65001", ["domain", "an area border router cannot"]),
    ],
)
def test_bad_input_is_refused_with_its_key_named(load, text, fragments):
    with pytest.raises(InputError) as refusal:
        load(HEAD + LINKS + text)
    assert all(fragment in str(refusal.value) for fragment in fragments), refusal.value


def test_a_topology_of_several_areas_is_planned_one_at_a_time():
    whole = topology(
        "{nodes: {a: , b: , c: }, links: [{endpoints: [a, b]}, {endpoints: [b, c], area: 1}]}"
    )
    with pytest.raises(InputError, match="choose one with --area"):
        compute_path(whole, "a", "c")
    assert compute_path(only_area(whole, 1), "b", "c") == ["b", "c"]
    with pytest.raises(InputError, match=r"no area 0\.0\.0\.5"):
        only_area(whole, 5)


@pytest.mark.parametrize(
    ("areas", "complaint"),
    [
        ("[{id: 4}]", r"areas\[1\].id: no interface is in area 4"),
        ("[{id: 1, virtual_links: [a, b]}]", "give pairs of routers"),
        ("[{id: 1, virtual_links: [[a, z]]}]", "'z' is no router of area 1"),
    ],
)
def test_a_topologys_bad_areas(areas, complaint):
    with pytest.raises(InputError, match=complaint):
        topology(
            f"{{nodes: {{a: , b: }}, links: [{{endpoints: [a, b], area: 1}}], areas: {areas}}}"
        )
