"""Importing FRR's configuration with `qospf import`."""

import re
import tomllib
from ipaddress import IPv4Interface

import pytest

from qospf import InputError
from qospf.config.frr.importing import import_frr
from tests.support.commands import qospf, qospf_json

EDGE = """\
frr version 8.4.4
frr defaults traditional
hostname edge
log syslog informational
service integrated-vtysh-config
!
ip route 192.0.2.0/24 10.0.9.9
ip route 0.0.0.0/0 10.0.9.9
!
key chain core
 key 3
  key-string s3cret-chain
  cryptographic-algorithm hmac-sha-256
 exit
exit
!
interface eth0
 description management {out of band};
 ip ospf cost 5
exit
!
interface eth1
 ip address 10.0.1.0/31
 bandwidth 1000
 ip ospf message-digest-key 7 md5 a-key-of-more-than-sixteen
 ip ospf dead-interval minimal hello-multiplier 4
 no ip ospf passive
 link-params
  enable
  max-bw 1.25e+07
  max-rsv-bw 6.25e+06
  admin-grp 0x5
  delay 2500
 exit-link-params
 ip ospf bfd
exit
!
interface eth2
 ip address 10.1.0.1/24
 ip ospf network non-broadcast
 ip ospf authentication key-chain core
 ip ospf hello-interval 2
 ip ospf priority 0
 ip ospf transmit-delay 3
 ip ospf authentication-key unused
 no ip ospf passive
exit
!
interface lo
 ip address 10.255.0.1/32
exit
!
router bgp 65000
 neighbor 10.0.9.9 password bgp-s3cret
exit
!
router ospf
 auto-cost reference-bandwidth 10000
 capability opaque
 passive-interface default
 network 10.0.0.0/8 area 0
 network 10.1.0.0/16 area 0.0.0.1
 network 172.16.0.0/12 area 0
 area 0 authentication message-digest
 area 1 nssa no-summary
 area 1 range 10.1.0.0/16 cost 9
 area 1 range 10.2.0.0/16 not-advertise
 neighbor 10.1.0.2
 redistribute static metric 7 metric-type 1
 redistribute connected route-map only-some
 redistribute bgp
 default-information originate always
exit
!
router ospf vrf red
 network 10.0.0.0/8 area 0
exit
end
"""


def imported(tmp_path, text, of_host=None):
    (file := tmp_path / "frr.conf").write_bytes(text if isinstance(text, bytes) else text.encode())
    result = import_frr(file, of_host or {})
    return tomllib.loads(result.text), {line.shown: line.why_left for line in result.left}


def test_a_border_routers_file_is_carried_over(tmp_path):
    keys, _ = imported(tmp_path, EDGE)
    assert (keys["router_id"], keys["hostname"]) == ("10.255.0.1", "edge")
    assert {each.pop("name"): each for each in keys["interface"]} == {
        "eth1": {"network": "broadcast", "cost": 10, "hello": "250ms", "dead": 1}
        | {"bandwidth": "100mbit", "reservable": "50mbit", "groups": [0, 2], "delay": "2500us"}
        | {"bfd": True, "bfd_interval": "300ms"}
        | {"key": [{"id": 7, "algorithm": "md5", "key": "a-key-of-more-th"}]},
        "eth2": {"area": "0.0.0.1", "network": "nbma", "neighbors": ["10.1.0.2"]}
        | {"hello": 2, "priority": 0}
        | {"key": [{"id": 3, "algorithm": "hmac-sha-256", "key": "s3cret-chain"}]},
        "lo": {"passive": True},
    }
    assert keys["area"] == [
        {"id": "0.0.0.1", "type": "nssa", "summaries": False}
        | {"ranges": ["10.1.0.0/16"], "hidden_ranges": ["10.2.0.0/16"]}
        | {"range_costs": {"10.1.0.0/16": 9}}
    ]
    assert keys["external"] == [
        {"source": "static", "prefixes": ["192.0.2.0/24"], "metric": 7, "metric_type": 1},
        {"source": "default", "always": True, "metric": 1, "metric_type": 2},
    ]


def test_every_line_that_is_left_is_listed_with_its_reason_and_without_its_secret(tmp_path):
    _, left = imported(tmp_path, EDGE)
    expected = {
        "ip route 192.0.2.0/24 10.0.9.9": "add it to the kernel",
        "ip route 0.0.0.0/0 10.0.9.9": "add it to the kernel",
        "ip ospf cost 5": "eth0 does not run OSPF",
        "description management {out of band};": "eth0 does not run OSPF",
        **{
            f"ip address {a}": "no addresses"
            for a in ("10.0.1.0/31", "10.1.0.1/24", "10.255.0.1/32")
        },
        "ip ospf transmit-delay 3": "nothing like it",
        "ip ospf authentication-key (hidden)": "nothing like it",
        "router bgp 65000": "not part of OSPF",
        "neighbor 10.0.9.9 password (hidden)": "not part of OSPF",
        "auto-cost reference-bandwidth 10000": "give eth2 a cost",
        "network 172.16.0.0/12 area 0": "--this-host",
        "redistribute connected route-map only-some": "no route maps",
        "redistribute bgp": "every other program's",
        "router ospf vrf red": "no VRF",
        "network 10.0.0.0/8 area 0": "no VRF",
    }
    assert left.keys() == expected.keys()
    assert all(words in left[line] for line, words in expected.items())


@pytest.mark.parametrize(
    "saved",
    [
        EDGE.replace("\n", "\r\n").encode("utf-16"),
        "\ufeff" + EDGE.replace("\n ", "\n\t").replace("\n", "  \n"),
        EDGE.replace("\n  ", "\n").replace("\n ", "\n").replace("area 1", "area  1"),
        EDGE.replace("\nexit\n", "\n").replace("\n exit\n", "\n"),
        "Building configuration...\n\nCurrent configuration:\n!\n" + EDGE,
    ],
    ids=["windows", "tabs", "flat", "without exits", "from vtysh"],
)
def test_however_it_was_saved(tmp_path, saved):
    assert imported(tmp_path, saved) == imported(tmp_path, EDGE)


def test_the_hosts_addresses_serve_where_the_file_has_none(tmp_path):
    text = "router ospf\n network 10.0.0.0/8 area 0\n redistribute kernel\n"
    with pytest.raises(InputError, match="--this-host"):
        imported(tmp_path, text)
    host = {
        name: [IPv4Interface(a)] for name, a in (("en*", "10.0.0.1/24"), ("wlan0", "172.16.0.1/24"))
    }
    keys, left = imported(tmp_path, text, host)
    assert (keys["router_id"], [each["name"] for each in keys["interface"]]) == (
        "172.16.0.1",
        ["en[*]"],
    )
    assert [each["source"] for each in keys["external"]] == ["static", "kernel"] and not left


@pytest.mark.parametrize(
    ("old", "new", "error"),
    [
        (
            "hello-interval 2",
            "hello-interval two",
            "line 42: 'two' will not do.*hello-interval two",
        ),
        ("10.1.0.0/16 area", "10.1.0/16 area", "line 62: '10.1.0/16' is not an IPv4 prefix"),
        ("10.0.1.0/31", "10.0.1.0/33", "line 23: "),
        ("non-broadcast", "nonbroadcast", "line 40: .*did you mean 'non-broadcast'"),
        ("key-chain core", "key-chain edge", "line 41: there is no such key chain"),
        ("hostname edge", "protocol ospf v2 {", "line 3: this is not FRR's syntax"),
        ("router ospf\n", "router rip\n", "no 'router ospf' outside a VRF"),
    ],
)
def test_what_cannot_be_read_names_its_line(tmp_path, old, new, error):
    with pytest.raises(InputError, match=error):
        imported(tmp_path, EDGE.replace(old, new))


def test_the_command_writes_a_new_file_only_and_keeps_it_from_others(tmp_path):
    (source := tmp_path / "frr.conf").write_text(EDGE)
    said = qospf("import", source, "--output", output := tmp_path / "qospf.toml")
    assert (
        "not carried over: line 71: redistribute bgp" in said.stderr and "s3cret" not in said.stderr
    )
    assert output.stat().st_mode & 0o007 == 0
    assert "exists" in qospf("import", source, "--output", output, status=2).stderr
    assert qospf_json("import", source)["configuration"] == output.read_text()


DUAL_STACK = """\
ipv6 forwarding
ipv6 route 2001:db8:9::/48 blackhole
interface eth1
 ipv6 address 2001:db8::1/64
 ip ospf area 0
 ip ospf authentication message-digest
 ip ospf message-digest-key 1 md5 old
 ip ospf cost 5
 ipv6 ospf6 area 0
 ipv6 ospf6 cost 5
 ipv6 ospf6 hello-interval 10
 ipv6 ospf6 authentication key-id 2 hash-algo hmac-sha-256 key s3cret
exit
interface eth2
 ipv6 ospf6 network point-to-point
 ipv6 ospf6 bfd
exit
interface eth3
 ip ospf area 1
exit
router ospf
 ospf router-id 10.0.0.1
 area 1 stub
 area 1 range 10.1.0.0/16
 redistribute connected
exit
router ospf6
 ospf6 router-id 10.0.0.1
 interface eth2 area 0.0.0.1
 area 1 stub
 area 1 range 2001:DB8:1::/48 cost 4
 redistribute connected
 redistribute static
 default-information originate
exit
"""


def test_both_processes_become_one_router(tmp_path):
    keys, left = imported(tmp_path, DUAL_STACK)
    assert keys["ipv6"] and keys.keys().isdisjoint(["ipv4", "unauthenticated_ipv6"])
    secrets = [
        {"id": 1, "algorithm": "md5", "key": "old"},
        {"id": 2, "algorithm": "hmac-sha-256", "key": "s3cret"},
    ]
    assert {each.pop("name"): each for each in keys["interface"]} == {
        "eth1": {"network": "broadcast", "cost": 5, "key": secrets},
        "eth2": {"area": "0.0.0.1", "network": "point-to-point", "ipv4": False}
        | {"bfd": True, "bfd_interval": "300ms"},
        "eth3": {"area": "0.0.0.1", "network": "broadcast", "ipv6": False},
    }
    assert keys["area"] == [
        {"id": "0.0.0.1", "type": "stub", "ranges": ["10.1.0.0/16", "2001:db8:1::/48"]}
        | {"range_costs": {"2001:db8:1::/48": 4}}
    ]
    assert [(each["source"], each.get("prefixes")) for each in keys["external"]] == [
        ("connected", None),
        ("static", ["2001:db8:9::/48"]),
        ("default", ["::/0"]),
    ]
    assert left.keys() == {"ipv6 route 2001:db8:9::/48 blackhole", "ipv6 address 2001:db8::1/64"}


ETH1, ETH2 = "ipv6 ospf6 area 0", "interface eth2 area 0.0.0.1"


@pytest.mark.parametrize(
    ("old", "new", "line", "reason"),
    [
        ("ospf6 cost 5", "ospf6 cost 6", ETH1, "take OSPFv2's: cost"),
        ("hello-interval 10", "hello-interval 1", ETH1, "left off on eth1.* differ: hello"),
        ("hmac-sha-256", "md5", ETH1, "left off on eth1.* only HMAC-SHA"),
        ("key-id 2", "key-id 1", ETH1, "left off on eth1.* cannot be combined"),
        (" ip ospf authentication message-digest\n", "", ETH1, "cannot be combined"),
        ("stub\n area 1 range 2001", "nssa\n area 1 range 2001", ETH2, "left off on eth2.* type"),
        ("ospf6 router-id 10.0.0.1", "ospf6 router-id 6.6.6.6", "router ospf6", "router_id"),
    ],
)
def test_where_the_processes_differ_the_line_says_what_was_done(tmp_path, old, new, line, reason):
    _, left = imported(tmp_path, DUAL_STACK.replace(old, new))
    assert re.search(reason, left[line]) and "s3cret" not in str(left)


def test_ospfv3_that_had_no_key_stays_without_one(tmp_path):
    keys, _ = imported(tmp_path, re.sub(r" ipv6 ospf6 auth.*\n", "", DUAL_STACK))
    assert keys["unauthenticated_ipv6"]


@pytest.mark.parametrize(("version", "swapped"), [("8.4.4", True), ("9.1", None), ("10.3", None)])
def test_an_old_frrs_trailer_key_keeps_its_fault(tmp_path, version, swapped):
    keys, _ = imported(tmp_path, f"frr version {version}\n{DUAL_STACK}")
    assert [e.get("swapped_protocol_id") for e in keys["interface"][0]["key"]] == [None, swapped]


def test_ospf6d_alone(tmp_path):
    text = "interface eth1\n ipv6 ospf6 area 0\nrouter ospf6\n"
    with pytest.raises(InputError, match="no IPv4 address to take one from"):
        imported(tmp_path, text)
    text += " ospf6 router-id 1.1.1.1\n"
    with pytest.raises(InputError, match="no address for its 'network' lines"):
        imported(tmp_path, text + "router ospf\n network 10.0.0.0/8 area 0\n")
    keys, _ = imported(tmp_path, text)
    assert (keys["ipv4"], keys["ipv6"], keys["router_id"]) == (False, True, "1.1.1.1")
