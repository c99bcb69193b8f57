"""One daemon that routes IPv4 and IPv6, as its operator sees it."""

import json
import signal
import subprocess
from ipaddress import IPv6Address

import pytest

from qospf import InputError, QospfError
from qospf.lab.convergence import wait_until_converged
from qospf.lab.programs import QOSPF_COMMAND
from qospf.wire.address import IPV4, IPV6
from qospf.wire.dscp import EF
from tests.product.test_operator_commands import typed
from tests.support.commands import eventually
from tests.support.labs import (
    arrives,
    changed,
    diagnosis,
    kernel_routes,
    lab_of,
    log_of,
    path,
    restart_with,
    run,
    shell,
    start_daemon,
    stop_daemon,
    wait_until_healthy,
)
from tests.support.metrics import scrape

pytestmark = pytest.mark.needs("nft")

NETWORK = """
ipv6: true
nodes: {a: , b: , c: , left: {kind: host}}
links:
  - {endpoints: [a, b], bandwidth: 100mbit, cost: 10}
  - {endpoints: [b, c], bandwidth: 100mbit, cost: 10, link_local_only: true}
  - {endpoints: [a, c], bandwidth: 2mbit, cost: 10}
  - {endpoints: [left, a]}
"""
C = "2001:2::c613:3"
SWITCHED_OFF = "IPv6 is switched off on this router; set ipv6 = true"


@pytest.fixture(scope="module")
def lab():
    with lab_of(NETWORK) as running:
        yield running


def shown(lab, line):
    return json.loads(typed(lab, f"{line} --json"))


def states(lab, node="a"):
    return [(row.get("family"), row["state"]) for row in lab.client(node).neighbors("all")]


def wait_until_whole(lab):
    eventually(lambda: states(lab) == [(None, "Full")] * 2 + [("ipv6", "Full")] * 2)
    for family in (IPV4, IPV6):
        eventually(lambda f=family: path(lab, "a", "c", EF, f, timeout_s=0.1) == list("abc"))


def test_show_gives_both_families_unless_one_is_chosen(lab):
    for topic in ("areas", "neighbors", "interfaces", "database", "links", "routes", "classes"):
        both, ipv4, ipv6 = (shown(lab, f"show {topic} {flag}")[topic] for flag in ("", "-4", "-6"))
        assert [row.get("family") for row in both] == [None] * len(ipv4) + ["ipv6"] * len(ipv6)
        assert ipv4 and ipv6 and len(lab.client("a").show(topic)) == len(ipv4)
        assert ("Family" in typed(lab, f"show {topic}")) == (topic != "routes")
        assert "family" in typed(lab, f"show {topic} -6 --detail")
    status = shown(lab, "show status")
    assert "family" not in status["status"] and status["status_ipv6"]["routers"] == 3
    assert shown(lab, "show status -6")["status"]["family"] == "ipv6"
    queues = [(row["interface"], row["queue"]) for row in shown(lab, "show queues")["queues"]]
    assert len(set(queues)) == len(queues) > 0
    assert "fe80::" in typed(lab, "show ipv6 ospf6 neighbor")
    assert "fe80::" not in typed(lab, "show ip ospf neighbor")
    ends = [end for link in lab.client("a").links("ipv6") for end in link["ends"]]
    assert {end["address"] for end in ends if end["hostname"] == "c"} == {None, "2001:2::c612:a"}


def test_an_ipv6_address_picks_its_rows_however_it_is_written(lab):
    rows = shown(lab, f"show route {IPv6Address(C).exploded.upper()}")["routes"]
    assert {(r["prefix"], r["class"], r["next_hops"][0]["hostname"]) for r in rows} == {
        (f"{C}/128", "best-effort", "c"),
        (f"{C}/128", "premium", "b"),
    }
    assert [r["name"] for r in shown(lab, "show int 2001:2:0::C612:1")["interfaces"]] == ["eth1"]


@pytest.mark.parametrize(
    ("line", "error"),
    [
        ("show routes -4 -6", "both IPv4 and IPv6 were chosen"),
        (f"show ip route {C}", "is an IPv6 address, but IPv4 was asked for"),
        ("show route 2001:::1", "neither an IPv6 address nor a prefix"),
        ("show route 2001:db8::1", "OSPF has no route to 2001:db8::1$"),
        (f"explain {C} --source 198.19.0.1", "cannot mix"),
        ("explain 198.19.0.3 -6", "it is IPv4, but IPv6 was asked for"),
        ("explain fe80::1", "link-local address is not routed"),
        ("explain ff02::5", "not a unicast address"),
        ("explain fe80::1%eth1", "names an interface"),
        ("explain 2001:::1", "not an IPv6 address"),
    ],
)
def test_a_slip_gets_one_sentence(lab, line, error):
    with pytest.raises(QospfError, match=error):
        typed(lab, line)


@pytest.mark.parametrize("source", ["a", "left"])
def test_explain_says_where_real_ipv6_packets_go(lab, source):
    client, sender = lab.client("a"), lab.address("left", IPV6) if source == "left" else None
    for dscp, interface, table in ((0, "eth2", 254), (EF, "eth1", 8946)):
        row = client.explain("c", source=sender, dscp=dscp, port=5001, family="ipv6")
        assert (row["interface"], row["table"], row["family"]) == (interface, table, "ipv6")
        before = {(r["interface"], r["queue"]): r["packets"] for r in client.queues()}
        assert arrives(lab, source, "c", dscp, count=40, family=IPV6)
        assert [
            key
            for r in client.queues()
            if r["packets"] - before[key := (r["interface"], r["queue"])] >= 40
        ] == [(row["interface"], row["queue"])]
    assert client.explain("a", family="ipv6")["outcome"] == "delivered"
    assert client.explain(IPv6Address("2001:db8::1"))["outcome"] == "dropped"


def test_clearing_one_family_leaves_the_other_and_is_traced_as_ospfv3(lab):
    client = lab.client("a")
    events = client.trace(["neighbor"])
    assert typed(lab, "clear neighbor b -6") == "Cleared b on eth1 (OSPFv3).\n"
    for event in events:
        assert event["family"] == "ipv6" and event["text"].startswith("OSPFv3: ")
        if "-> Full" in event["text"]:
            break
    assert event["text"] in log_of(lab, "a")
    assert len(client.clear_neighbors("b")) == 2
    wait_until_whole(lab)


def test_draining_moves_both_families(lab):
    lab.client("b").drain()
    for family in (IPV4, IPV6):
        eventually(lambda f=family: path(lab, "a", "c", EF, f, timeout_s=0.1) == list("ac"))
    assert diagnosis(lab, "b").count("this router is drained") == 1
    lab.client("b").drain(drained=False)
    wait_until_whole(lab)


LINK_LOCAL = "fe80::ff:fe00:1"
SLOW_DAD = "sysctl -qw net.ipv6.conf.eth2.accept_dad=1 net.ipv6.conf.eth2.dad_transmits="
FLAP = "ip link set eth2 down; ip link set eth2 up"
READDRESS = "ip address replace 2001:2::c612:9/126 dev eth2"


@pytest.mark.parametrize(
    ("script", "undo", "finding"),
    [
        (f"{SLOW_DAD}1000; {FLAP}", f"{SLOW_DAD}1; {FLAP}", f"{LINK_LOCAL} is still tentative"),
        (
            f"{SLOW_DAD}1; ip -6 address flush eth2; ip address add fe80::ff:fe00:2/64 dev eth2",
            f"{SLOW_DAD}0; ip -6 address flush eth2; {FLAP}",
            "fe80::ff:fe00:2 is a duplicate",
        ),
        (
            "sysctl -qw net.ipv6.conf.eth2.disable_ipv6=1",
            "sysctl -qw net.ipv6.conf.eth2.disable_ipv6=0",
            "IPv6 is switched off on eth2",
        ),
        ("ip -6 address flush eth2 scope link", FLAP, "has no link-local address"),
    ],
    ids=["tentative", "duplicate", "disabled", "missing"],
)
def test_ospfv3_waits_for_a_link_local_address_and_the_doctor_says_why(lab, script, undo, finding):
    client = lab.client("a")
    with changed(lab, "a", script, f"{undo}; {READDRESS}"):
        eventually(lambda: states(lab) == [(None, "Full")] * 2 + [("ipv6", "Full")])
        eventually(lambda: finding in diagnosis(lab, "a", "problem"))
        (row,) = [each for each in client.show("doctor") if each["subject"] == "eth2"]
        assert row["family"] == "ipv6"
    wait_until_whole(lab)
    assert "cannot send" not in log_of(lab, "a")


def test_the_doctor_names_an_ipv6_rule_and_firewall(lab):
    wait_until_healthy(lab, "a")
    chain = "chain f { type filter hook forward priority 0; policy drop; }"
    with changed(lab, "a", f"nft 'table ip6 wall {{ {chain}; }}'", "nft delete table ip6 wall"):
        (row,) = lab.client("a").show("doctor")
        assert "ip6 wall drops forwarded packets" in row["text"] and row["family"] == "ipv6"
    with changed(lab, "a", *(f"ip -6 rule {v} pref 9 to {C} lookup main" for v in ("add", "del"))):
        eventually(lambda: f"to {C} lookup main' takes some of its" in diagnosis(lab, "a"))
    wait_until_healthy(lab, "a")


def test_ipv6s_metrics_have_a_label_and_ipv4s_have_none(lab):
    restart_with(lab, "c", bottom="[metrics]")
    eventually(lambda: [state for _, state in states(lab, "c")] == ["Full"] * 4)
    lines = [line for line in scrape(lab, "c").splitlines() if line.startswith("qospf_")]
    series = [line.rpartition(" ")[0] for line in lines]
    assert len(set(series)) == len(series)
    assert {
        'qospf_neighbors{interface="eth1",state="Full"} 1.0',
        'qospf_neighbors{family="ipv6",interface="eth1",state="Full"} 1.0',
        'qospf_interface_bandwidth_bits_per_second{interface="eth1"} 1e+08',
    } <= set(lines)
    assert {"qospf_routes", 'qospf_routes{family="ipv6"}'} <= set(series)
    assert not [each for each in series if "family" in each and ("queue" in each or "bits" in each)]
    wait_until_whole(lab)


def test_a_graceful_restart_switches_ipv6_off_and_on_again(lab):
    client, file = lab.client("a"), lab.folder("a") / "qospf.toml"
    file.write_text((both := file.read_text()).replace("ipv6 = true", "ipv6 = false"))
    with pytest.raises(InputError, match="ipv6: changing this needs a restart"):
        client.reload()
    client.restart()
    assert [family for family, state in states(lab, "b") if state == "Full"] == [None, None, "ipv6"]
    left = shell(lab, "a", "ip -6 route show table all proto 89; ip -6 rule; nft list tables")
    assert not any(word in left for word in ("2001:", "fwmark", "ip6"))
    assert "::" not in run(lab, "a", "ss", "-anuw").replace("::ffff", "")
    assert shown(lab, "show status").keys() == {"status"}
    for line in ("show neighbors -6", f"show route {C}", f"explain {C}", f"clear neighbor {C}"):
        with pytest.raises(InputError, match=SWITCHED_OFF):
            typed(lab, line)
    file.write_text(both)
    client.restart()
    wait_until_whole(lab)


def test_the_handover_of_both_families_keeps_its_first_version(lab):
    wait_until_converged(lab, 60)
    routes = kernel_routes(lab, "b", 8946, IPV6)
    assert stop_daemon(lab, "b", signal.SIGUSR1) == 0
    stored = json.loads((lab.folder("b") / "state/restart.json").read_text())
    assert stored["version"] == 1 and stored["router"] and stored["router_ipv6"]
    assert kernel_routes(lab, "b", 8946, IPV6) == routes != {}
    start_daemon(lab, "b")
    eventually(lambda: log_of(lab, "b").count("as all its adjacencies are back") == 2)
    wait_until_whole(lab)


def test_a_network_without_ipv4():
    with lab_of(f"ipv4: false{NETWORK}") as lab:
        wait_until_healthy(lab, *"abc")
        assert path(lab, "left", "c", 0) == ["left", "a", "c"]
        assert shown(lab, "show status")["status"]["family"] == "ipv6"
        assert "Family" not in typed(lab, "show neighbors")
        assert lab.client("a").explain("c", dscp="ef")["interface"] == "eth1"
        lab.client("a").restart()
        assert "warning" not in log_of(lab, "a")
        left = shell(lab, "a", "ip -4 rule; nft list tables")
        assert "fwmark" not in left and "table ip " not in left

        # With no family in common, a restart has nothing to hand over, and must still come back.
        file = lab.folder("a") / "qospf.toml"
        ipv6_only = file.read_text()
        ipv4_only = ipv6_only.replace("ipv4 = false", "").replace("ipv6 = true", "")
        for text, families in ((ipv4_only, [None]), (ipv6_only, ["ipv6"])):
            file.write_text(text)
            lab.client("a").restart(timeout_s=60)
            rows = lab.client("a").show("status", family="all")
            assert [row.get("family") for row in rows] == families
        eventually(lambda: arrives(lab, "c", "a"))

        assert stop_daemon(lab, "a") == 0
        eventually(lambda: lab.address("a") not in kernel_routes(lab, "c", family=IPV6))
        shell(lab, "a", "sysctl -qw net.ipv6.conf.all.disable_ipv6=1")
        command = lab.command("a", [*QOSPF_COMMAND, "run", "-c", str(file)])
        refused = subprocess.run(command, capture_output=True, text=True, timeout=60, check=False)
        assert refused.returncode == 1
        (sentence,) = refused.stderr.splitlines()
        assert "IPv6 is switched off" in sentence
