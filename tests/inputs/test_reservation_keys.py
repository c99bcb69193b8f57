"""Reservations as people write them, and as releases have stored them."""

import asyncio
import json
import shutil
from pathlib import Path

import msgspec
import pytest

from qospf.config.reader import load_configuration
from qospf.config.writer import format_configuration
from qospf.daemon.store import FILE_NAME, Store, Stored
from qospf.errors import InputError
from qospf.protocol.reservations.requests import Request, request_for
from qospf.protocol.settings import ReservationSettings
from qospf.wire.address import IPV4, IPV6, parse_address
from qospf.wire.signalling import Flow, Service

FIRST_RELEASES_FILE = Path(__file__).parent / "files" / "reservations-6793a49.json"
HEAD = 'router_id = "198.19.0.1"\n[[interface]]\nname = "eth1"\n'


def loaded(tmp_path, *entries, top="ipv6 = true\n"):
    usual = {"destination": "192.0.2.9", "bandwidth": "1mbit"}
    tables = (
        "".join(f"{key} = {json.dumps(value)}\n" for key, value in (usual | each).items())
        for each in entries
    )
    (file := tmp_path / "r.toml").write_text("[[reservation]]\n".join([top + HEAD, *tables]))
    return load_configuration(file)


@pytest.mark.parametrize(
    ("keys", "flow"),
    [
        ({}, "any any > 192.0.2.9"),
        ({"port": 5001}, "udp any > 192.0.2.9:5001"),
        ({"port": "16384 - 16400", "protocol": "ANY"}, "any any > 192.0.2.9:16384-16400"),
        ({"port": "5:9", "source_port": "1-65535"}, "udp any > 192.0.2.9:5-9"),
        ({"source_port": 443, "protocol": "tcp"}, "tcp any:443 > 192.0.2.9"),
        ({"protocol": 50, "source": "0.0.0.0/0"}, "esp any > 192.0.2.9"),
        ({"protocol": 115, "dscp": "af41"}, "115 any > 192.0.2.9 dscp af41"),
        (
            {"destination": "10.2.0.0/16", "source": "10.1.0.0/255.255.0.0"},
            "any 10.1.0.0/16 > 10.2.0.0/16",
        ),
        ({"destination": "2001:DB8:0::1", "port": 5004}, "udp any > [2001:db8::1]:5004"),
        (
            {"destination": "2001:db8::/32", "source": "::/0", "protocol": "icmpv6"},
            "icmpv6 any > 2001:db8::/32",
        ),
        (
            {"destination": "2001:db8::1", "source": "fd00::/8", "source_port": "5-9"},
            "udp [fd00::/8]:5-9 > 2001:db8::1",
        ),
    ],
)
def test_a_flow_is_read_as_meant_and_written_back_the_same(tmp_path, keys, flow):
    more = {"name": "x", "duration": "1.5h", "delay": "20ms", "priority": 1, "algorithm": "lcc"}
    by_names = {"destination": "far", "source": "near", "back_bandwidth": "2mbit", "partial": True}
    configuration = loaded(tmp_path, keys | more, by_names)
    first, second = configuration.router.reservation_entries
    assert (str(first.selector), first.duration_s) == (flow, 5400)
    assert (second.packets[1:], second.service.back_bps) == (("far", "near"), 2_000_000)
    (tmp_path / "again.toml").write_text(format_configuration(configuration))
    assert load_configuration(tmp_path / "again.toml") == configuration


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"port": "9-5"}, "port: the range '9-5' is reversed; write it as 5-9"),
        ({"port": ""}, "give a port, or a range"),
        ({"port": "5-"}, "give a port, or a range"),
        ({"port": "0-0"}, "is empty"),
        ({"port": 0}, "from 1 to 65535"),
        ({"source_port": "1-70000"}, "to 65535"),
        ({"port": 500, "protocol": "esp"}, "protocol: esp has no ports"),
        ({"destination": "192.0.2.9/24"}, "write 192.0.2.0/24"),
        ({"destination": "192.0.2.0/33"}, "not an IPv4 prefix"),
        ({"destination": "192.0.2.256"}, "not an IPv4 address"),
        ({"destination": "0.0.0.0/0"}, "never can be routed"),
        ({"source": "224.0.0.5"}, "not a unicast address"),
        ({"source": "2001:db8::1"}, "source: it is IPv6 and the destination is IPv4"),
        ({"destination": "2001:db8::1", "source": "0.0.0.0/0"}, "a flow cannot mix them"),
        ({"family": "ipv6"}, "destination: it is IPv4, but IPv6 was asked for"),
        ({"family": "inet6"}, "ipv6"),
        ({"destination": "fe80::1"}, "fe80::1 is link-local"),
        ({"destination": "fe80::1%eth1"}, "names an interface"),
        ({"destination": "far", "source": "fe80::/64"}, "fe80::/64 is link-local"),
        ({"destination": "ff02::5"}, "not a unicast address"),
        ({"destination": "::ffff:192.0.2.9"}, "not a unicast address"),
        ({"destination": "::/0"}, "never can be routed"),
        ({"destination": "2001:db8::1/64"}, "write 2001:db8::/64"),
        ({"destination": "2001:db8::/129"}, "not an IPv6 prefix"),
        ({"destination": "[2001:db8::1]:5004"}, "with no brackets or port"),
        ({"destination": "2001:db8::1", "protocol": "icmp"}, "give icmpv6"),
        ({"destination": "2001:db8::1", "protocol": 44}, "44 is an IPv6 extension header"),
        ({"both_ways": True}, "needs a source"),
        ({"both_ways": True, "source": "192.0.2.0/24"}, "overlap"),
        ({"both_ways": False, "back_bandwidth": "1mbit"}, "needs both_ways"),
        ({"partial": True, "dscp": "af11"}, "marks the flow as EF"),
        ({"name": "7"}, "taken for an ID"),
        ({"duration": 60}, "with its unit"),
        ({"ports": 5}, "did you mean 'port'"),
        ({"destination": "192.0.2.1", "port": "5-9"}, "reservation[1] has the same packets"),
        ({"destination": "192.0.2.1", "port": "7-11"}, "reservation[1] has some of the same"),
        ({"name": "first"}, "reservation[1] has the same name"),
    ],
)
def test_a_bad_entry_is_refused_with_its_place_and_the_reason(tmp_path, keys, words):
    with pytest.raises(InputError, match=r"r.toml: reservation\[2\]") as raised:
        loaded(tmp_path, {"name": "first", "destination": "192.0.2.1", "port": "5-9"}, keys)
    assert words in str(raised.value)


@pytest.mark.parametrize(
    ("top", "keys", "family"),
    [
        ("ipv6 = true", {}, IPV4),
        ("ipv6 = true", {"family": "ipv6"}, IPV6),
        ("ipv6 = true", {"source": "2001:db8::1"}, IPV6),
        ("ipv6 = true\nipv4 = false", {}, IPV6),
    ],
)
def test_a_routers_name_is_ipv4_unless_something_says_otherwise(tmp_path, top, keys, family):
    configuration = loaded(tmp_path, {"destination": "far"} | keys, top=f"{top}\n")
    assert [each.family for each in configuration.router.reservation_entries] == [family]
    (tmp_path / "again.toml").write_text(format_configuration(configuration))
    assert load_configuration(tmp_path / "again.toml") == configuration


@pytest.mark.parametrize(
    ("top", "keys", "words"),
    [
        ("", {"destination": "2001:db8::1"}, "destination: IPv6 is switched off"),
        ("", {"destination": "far", "family": "ipv6"}, "family: IPv6 is switched off"),
        ("ipv6 = true\nipv4 = false\n", {}, "destination: IPv4 is switched off"),
    ],
)
def test_an_entry_of_a_family_that_does_not_run_is_refused(tmp_path, top, keys, words):
    with pytest.raises(InputError, match=words):
        loaded(tmp_path, keys, top=top)


def test_a_topologys_reservation_must_name_its_nodes(load):
    nodes = "nodes: {a: {reservations: [{destination: bee, bandwidth: 1mbit}]}, bees: }\n"
    with pytest.raises(InputError, match="there is no node 'bee'; did you mean 'bees'"):
        load("t.yaml", nodes + "links: [{endpoints: [a, bees]}]")


def test_the_first_releases_file_opens_whole_and_stays_of_its_version_while_it_can(tmp_path):
    shutil.copy(FIRST_RELEASES_FILE, tmp_path / FILE_NAME)
    store, b = Store(tmp_path), parse_address("198.19.0.2")
    source = parse_address("192.0.2.7")
    bounded = Service(64_000, 8192, 1400, 0.2, 0.15, 1 << 20, 2)
    expected = {
        1: Request(Flow(b, 17, 5001), Service(5_000_000, 1500, 1500)),
        3: Request(Flow(b, 6, 5060, source, 40000), bounded, "shortest-delay", approximate=True),
        4: Request(Flow(b, 132, 2905, source + 1), Service(1_000_000, 1500, 1500), "lcc"),
    }
    assert store.load() == Stored(1, 4, expected) == Stored.of(4, expected)
    wide = {}, {"port": 1, "name": "x"}, {"port": 1, "partial": True}
    for version, keys in (*((2, each) for each in wide), (3, {"destination": "2001:db8::1"})):
        (entry,) = loaded(tmp_path, keys).router.reservation_entries
        newer = Stored.of(5, expected | {5: request_for(entry, ReservationSettings(), 0)})
        asyncio.run(store.save(lambda newer=newer: newer))
        assert store.load() == newer
        assert msgspec.json.decode((tmp_path / FILE_NAME).read_bytes())["version"] == version
