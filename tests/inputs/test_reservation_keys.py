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
from qospf.wire.address import parse_address
from qospf.wire.signalling import Flow, Service

FIRST_RELEASES_FILE = Path(__file__).parent / "files" / "reservations-6793a49.json"
HEAD = 'router_id = "198.19.0.1"\n[[interface]]\nname = "eth1"\n'


def loaded(tmp_path, *entries):
    usual = {"destination": "192.0.2.9", "bandwidth": "1mbit"}
    tables = (
        "".join(f"{key} = {json.dumps(value)}\n" for key, value in (usual | each).items())
        for each in entries
    )
    (file := tmp_path / "r.toml").write_text("[[reservation]]\n".join([HEAD, *tables]))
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
    for keys in ({}, {"port": 1, "name": "x"}, {"port": 1, "partial": True}):
        (entry,) = loaded(tmp_path, keys).router.reservation_entries
        newer = Stored.of(5, expected | {5: request_for(entry, ReservationSettings(), 0)})
        asyncio.run(store.save(lambda newer=newer: newer))
        assert store.load() == newer
        assert msgspec.json.decode((tmp_path / FILE_NAME).read_bytes())["version"] == 2
