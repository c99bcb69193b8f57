"""Classes and flows beside the host's own rules, marks and firewall."""

import re
import signal
import sys
from random import Random

import pytest

from qospf import QospfError
from qospf.wire.dscp import EF
from tests.support.commands import eventually
from tests.support.detour import A_TOWARDS_B, DETOUR, LEFT, RIGHT, THIN, VPN, WIDE, way
from tests.support.labs import (
    arrives,
    changed,
    diagnosis,
    lab_of,
    log_of,
    path,
    reserved,
    restart_with,
    shell,
    start_daemon,
    stop_daemon,
    wait_until_healthy,
)

pytestmark = pytest.mark.needs("nft")

NO_FIREWALL = "nft delete table inet theirs"
TO_THE_VPN = f"ip route replace default via {VPN} table 100"
WIDE_FLOW = "50mbit"  # It does not fit the thin link.


def firewall(**chains):
    """The command that creates a firewall. Each keyword is a hook, and its value the rules."""
    kinds = {"postrouting": "nat hook postrouting priority srcnat"}
    body = "".join(
        f"chain {hook}_ {{ type {kinds.get(hook, f'filter hook {hook} priority 0')}; {rules}; }}; "
        for hook, rules in chains.items()
    )
    return f"nft 'table inet theirs {{ {body} }}'"


@pytest.fixture(scope="module")
def shared_lab():
    with lab_of(DETOUR) as lab:
        shell(lab, "a", TO_THE_VPN)
        yield lab


@pytest.fixture
def lab(shared_lab):
    eventually(lambda: (way(shared_lab), way(shared_lab, 0)) == (WIDE, THIN))
    wait_until_healthy(shared_lab, "a", "b")
    return shared_lab


def rule(lab, node, text):
    return changed(lab, node, f"ip rule add {text}", f"ip rule del {text}")


@pytest.mark.parametrize("priority", ["", "priority 32765"], ids=["first", "at-ours"])
@pytest.mark.parametrize(
    ("action", "outcome"),
    [("lookup 100", f"goes by table 100 on eth4 to {VPN}"), ("prohibit", "is dropped")],
)
def test_every_class_and_flow_obeys_the_owners_rule(lab, priority, action, outcome):
    with (
        reserved(lab, "a", RIGHT, WIDE_FLOW, 6000),
        rule(lab, "a", f"from {LEFT} {priority} {action}"),
    ):
        for dscp, port in ((0, 5001), (EF, 5001), (0, 6000)):
            eventually(lambda d=dscp, p=port: not arrives(lab, "left", "right", d, port=p, count=1))
        assert way(lab, EF, source="a") == WIDE[1:]
        named = rf"the rule '\d+: from {LEFT} {action}' takes .* {outcome}"
        assert re.search(f"class premium: {named}", diagnosis(lab, "a", "note"))
        assert re.search(f"reservation .*: {named}", diagnosis(lab, "a", "problem"))
        with pytest.raises(QospfError, match=f"the host's rule .* from {LEFT} {action}"):
            lab.client("a").reserve(RIGHT, "1mbit", port=7, source=LEFT)


def test_a_rule_on_a_whole_mark_still_matches_and_the_firewall_sees_its_own_mark(lab):
    marking = firewall(
        prerouting="udp dport 7 meta mark set 1; udp dport 5001 meta mark set 2",
        forward="udp dport 5001 meta mark != 2 drop",
    )
    with changed(lab, "a", marking, NO_FIREWALL), rule(lab, "a", "fwmark 1 priority 100 prohibit"):
        eventually(lambda: not arrives(lab, "left", "right", EF, port=7, count=1))
        assert way(lab) == WIDE
        # If the rule's table has no route for a packet, the packet still follows its class.
        with rule(lab, "a", "fwmark 2 priority 101 lookup 101"), reserved(lab, "a", RIGHT, port=7):
            assert way(lab) == WIDE
            assert not arrives(lab, "left", "right", 0, port=7, count=1)


def test_a_rule_on_a_user_holds_for_what_the_router_sends_itself(lab):
    with rule(lab, "a", "uidrange 12345-12345 lookup 100"):
        send = (
            "import os, socket; os.setuid(12345); s = socket.socket(2, 2); "
            f"s.setsockopt(0, 1, {EF << 2}); s.sendto(b'x', ('{RIGHT}', 9))"
        )
        counting = firewall(prerouting=f"ip daddr {RIGHT} counter")
        with changed(lab, "vpn", counting, NO_FIREWALL):
            assert "uidrange 12345-12345" in diagnosis(lab, "a", "note")
            shell(lab, "a", f'{sys.executable} -c "{send}"')
            eventually(lambda: "packets 1 " in shell(lab, "vpn", "nft list ruleset"))


def test_the_firewalls_bit_survives_and_the_doctor_warns_of_the_clash():
    """In a lab of its own: if a packet shows the bit before the daemon has read the firewall, the
    daemon remembers the bit for good."""
    marking = firewall(
        prerouting="meta mark set meta mark | 0x01000000", forward="meta mark != 0x01000000 drop"
    )
    with lab_of(DETOUR) as lab:
        eventually(lambda: way(lab) == WIDE)
        shell(lab, "b", marking)
        assert "theirs sets the bits 0x1000000 of the mark" in diagnosis(lab, "b", "problem")
        assert way(lab) == WIDE
        with reserved(lab, "a", RIGHT, WIDE_FLOW):
            assert way(lab, 0) == WIDE


def test_the_doctor_names_a_firewalls_own_reverse_path_check(lab):
    with changed(lab, "z", firewall(prerouting="fib saddr . iif oif missing drop"), NO_FIREWALL):
        assert arrives(lab, "left", "right", 0) and not arrives(lab, "left", "right", EF, count=1)
        assert "inet theirs has a reverse-path check" in diagnosis(lab, "z", "problem")


@pytest.mark.needs("iptables-nft")
def test_the_doctor_names_a_forward_chain_that_drops_by_default_as_dockers_does(lab):
    with changed(lab, "b", "iptables-nft -P FORWARD DROP", "nft delete table ip filter"):
        assert arrives(lab, "left", "right", 0) and not arrives(lab, "left", "right", EF, count=1)
        assert "FORWARD of the nftables table ip filter drops" in diagnosis(lab, "b", "note")
        with changed(lab, "b", "ip6tables-nft -P FORWARD DROP", "nft delete table ip6 filter"):
            shell(lab, "b", "iptables-nft -P FORWARD ACCEPT")
            eventually(lambda: "by default" not in diagnosis(lab, "b"))


def test_a_bit_that_no_rule_shows_is_learnt_from_the_packets():
    hidden = firewall(
        prerouting="ct mark set 0x02000000 meta mark set ct mark",
        forward="meta mark != 0x02000000 drop",
    )
    with lab_of(DETOUR) as lab:
        shell(lab, "b", hidden)
        eventually(lambda: way(lab) == WIDE)
        assert "packets have come with the bits 0x2000000" in diagnosis(lab, "b", "problem")


@pytest.mark.parametrize(
    "text",
    [
        "priority 100 lookup main",
        "lookup main suppress_prefixlength 0",  # as wg-quick adds
        "priority 100 goto 32766",
        "priority 100 iif eth1 lookup main",
    ],
)
def test_a_router_whose_rules_are_passed_by_becomes_a_plain_one(lab, text):
    with reserved(lab, "a", RIGHT, WIDE_FLOW, 6000):
        with rule(lab, "b", text):
            eventually(lambda: (way(lab), way(lab, 0, 6000)) == (THIN, THIN))
            assert lab.client("a").classes()[0]["foreign_routers"] == [lab.node("b").address]
            assert lab.client("a").reservations()[0]["state"] != "up"
            assert re.search(
                "the rule '.*(main|32766).*' makes class traffic skip",
                diagnosis(lab, "b", "problem"),
            )
        eventually(lambda: way(lab, 0, 6000) == WIDE)
    assert "no longer routes classes and flows" in log_of(lab, "b")


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        (f"ip rule {{}} from {LEFT} prohibit", "the host's rule"),
        (f"ip rule {{}} to {LEFT} prohibit", "a policy rule, route or tunnel of the host"),
        (f"ip route {{}} blackhole {LEFT}", "a policy rule, route or tunnel of the host"),
    ],
)
def test_neither_a_class_nor_a_flow_takes_a_source_to_a_router_that_drops_it(lab, command, cause):
    loose = "; echo {} > /proc/sys/net/ipv4/conf/all/rp_filter"
    script, undo = command.format("add") + loose.format(2), command.format("del") + loose.format(0)
    with reserved(lab, "a", RIGHT, WIDE_FLOW, 6000), changed(lab, "b", script, undo):
        eventually(lambda: (way(lab), way(lab, 0, 6000)) == (THIN, THIN))
        assert way(lab, 0, 6000, source="a") == WIDE[1:]
        assert f"packets from {LEFT}" in lab.client("a").reservations()[0]["unprotected"]
        with pytest.raises(QospfError, match=f"at b, {cause}"):
            lab.client("a").reserve(RIGHT, WIDE_FLOW, port=7, source=LEFT)


def test_a_flow_leaves_a_router_whose_rule_fails_its_reverse_path_check(lab):
    script = (
        f"ip rule {{}} from {RIGHT} prohibit; echo {{}} > /proc/sys/net/ipv4/conf/all/rp_filter"
    )
    with reserved(lab, "a", RIGHT, WIDE_FLOW, 6000):
        with changed(lab, "b", script.format("add", 2), script.format("del", 0)):
            eventually(lambda: (way(lab), way(lab, 0, 6000)) == (THIN, THIN))
        eventually(lambda: way(lab, 0, 6000) == WIDE)


def test_a_full_tunnel_vpn_on_one_router_leaves_the_others_their_classes(lab):
    def asked_by_b():
        lsas = lab.client("a").database()
        return [lsa["exemptions"] for lsa in lsas if lsa.get("hostname") == "b"]

    like_wg_quick = f"""
        ip route add default via {A_TOWARDS_B} table 51820
        ip rule add not fwmark 51820 table 51820; ip rule add table main suppress_prefixlength 0
    """
    undo = (
        "ip rule del table 51820; ip rule del suppress_prefixlength 0; ip route flush table 51820"
    )
    with changed(lab, "b", like_wg_quick, undo):
        eventually(lambda: way(lab) == THIN)
        eventually(lambda: asked_by_b() == [["the route 0.0.0.0/0"]])


def test_a_rule_on_a_mark_makes_a_plain_router_only_once_it_takes_a_class_in_transit():
    with lab_of(DETOUR) as lab:
        shell(lab, "b", "ip rule add fwmark 0x80000/0xff0000 lookup main")
        assert not diagnosis(lab, "b", "problem")
        assert way(lab) == WIDE
        shell(lab, "b", firewall(prerouting="meta mark set 0x80000"))
        eventually(lambda: way(lab) == THIN)


@pytest.mark.parametrize(
    ("script", "undo"),
    [
        (f"ip rule add from {LEFT} lookup main", f"ip rule del from {LEFT}"),
        (
            f"ip route add default via {A_TOWARDS_B} table 7; ip rule add to {RIGHT} lookup 7",
            "ip route flush table 7; ip rule del lookup 7",
        ),
        (f"ip route add {RIGHT} via {A_TOWARDS_B}", f"ip route del {RIGHT}"),
        (f"ip route add blackhole {RIGHT}", f"ip route del {RIGHT}"),
        (f"ip rule add from {LEFT} prohibit", f"ip rule del from {LEFT}"),
    ],
    ids=["main", "table", "static", "blackhole", "prohibit"],
)
def test_what_a_router_on_the_wide_way_routes_otherwise_is_left_to_best_effort(lab, script, undo):
    with changed(lab, "b", script, undo):
        eventually(lambda: way(lab) == THIN)
        assert "to best effort" in diagnosis(lab, "b", "note")
        assert not lab.client("a").classes()[0]["foreign_routers"]
        assert "b" in path(lab, "a", "z", EF)


def test_a_flow_obeys_the_hosts_own_route_for_its_destination(lab):
    with reserved(lab, "a", RIGHT, WIDE_FLOW):
        with changed(lab, "a", f"ip route add prohibit {RIGHT}", f"ip route del {RIGHT}"):
            eventually(lambda: lab.client("a").reservations()[0]["state"] == "down")
            assert not arrives(lab, "left", "right", count=1)
            assert "discards the flow's packets" in diagnosis(lab, "a", "problem")
        eventually(lambda: way(lab, 0) == WIDE)


def test_a_flow_whose_source_is_translated_is_refused_and_one_without_a_source_arrives(lab):
    with reserved(lab, "a", RIGHT, WIDE_FLOW, source=LEFT):
        with changed(lab, "a", firewall(postrouting="masquerade"), NO_FIREWALL):
            with pytest.raises(QospfError, match=r"source NAT in .* theirs"):
                lab.client("a").reserve(RIGHT, WIDE_FLOW, port=6000, source=LEFT)
            eventually(lambda: lab.client("a").reservations()[0]["state"] == "down")
            assert arrives(lab, "left", "right")
            with reserved(lab, "a", RIGHT, WIDE_FLOW, 6000):
                assert arrives(lab, "left", "right", port=6000)
                assert lab.client("b").reservations()[0]["packets"] == 3
        like_docker = firewall(
            postrouting='ip saddr 203.0.113.0/24 oifname != "docker0" masquerade'
        )
        with changed(lab, "a", like_docker, NO_FIREWALL):
            eventually(lambda: way(lab, 0) == WIDE)


@pytest.mark.needs("iptables-nft", "iptables-legacy")
@pytest.mark.parametrize("iptables", ["iptables-nft", "iptables-legacy"])
def test_source_nat_by_iptables_counts_too(lab, iptables):
    nat = f"{iptables} -t nat {{}} POSTROUTING -s {LEFT} -j MASQUERADE"
    with changed(lab, "a", nat.format("-A"), nat.format("-D")):
        with pytest.raises(QospfError, match=r"source NAT in .*nat"):
            lab.client("a").reserve(RIGHT, WIDE_FLOW, port=5001, source=LEFT)
        assert way(lab) == WIDE
    with reserved(lab, "a", RIGHT, WIDE_FLOW, source=LEFT):
        assert way(lab, 0) == WIDE


@pytest.mark.needs("iptables-nft")
def test_a_firewall_like_dockers_stands_in_no_flows_way(lab):
    like_docker = """
        iptables-nft -t nat -N DOCKER
        iptables-nft -t nat -A PREROUTING -m addrtype --dst-type LOCAL -j DOCKER
        iptables-nft -t nat -A POSTROUTING -s 203.0.113.0/24 ! -o docker0 -j MASQUERADE
        iptables-nft -A FORWARD -m conntrack --ctstate ESTABLISHED -m comment --comment x -j ACCEPT
        iptables-nft -t mangle -A PREROUTING -p udp -j MARK --set-xmark 0x4000/0x4000
    """
    undo = "for table in nat filter mangle; do nft delete table ip $table; done"
    with changed(lab, "a", like_docker, undo), reserved(lab, "a", RIGHT, WIDE_FLOW, source=LEFT):
        assert (way(lab, 0), way(lab, EF, 6000), diagnosis(lab, "a")) == (WIDE, WIDE, "")


def test_a_flow_is_known_by_the_destination_that_nat_gives_it(lab):
    to_vpn = (
        f"chain c {{ type nat hook prerouting priority dstnat; udp dport 5001 dnat ip to {VPN}; }}"
    )
    script = f"nft 'table inet theirs {{ {to_vpn}; }}'"
    with reserved(lab, "a", RIGHT, WIDE_FLOW), changed(lab, "a", script, NO_FIREWALL):
        assert arrives(lab, "left", "vpn", address=RIGHT)


def test_a_reverse_path_check_with_our_mark_finds_the_way_back(lab):
    strict = "cd /proc/sys/net/ipv4/conf; echo {0} > all/src_valid_mark; echo {0} > eth3/rp_filter"
    with (
        changed(lab, "a", strict.format(1), strict.format(0)),
        reserved(lab, "a", RIGHT, WIDE_FLOW),
    ):
        assert (way(lab, 0), way(lab, EF, 6000)) == (WIDE, WIDE)


def test_a_router_on_a_flows_path_still_reaches_the_destination_itself(lab):
    with reserved(lab, "a", RIGHT, WIDE_FLOW):
        assert way(lab, 0, source="b") == ["b", "a", "z", "right"]


def test_the_three_keys_move_our_numbers_and_a_mask_that_others_narrow_is_reported():
    with lab_of(DETOUR) as lab:
        stop_daemon(
            lab, "a", signal.SIGKILL
        )  # The next daemon must remove the state that uses the old metric, priority and marks.
        file = lab.folder("a") / "qospf.toml"
        keys = 'route_metric = 7\nrule_priority = 500\nmark_mask = "0x00100010"\n'
        file.write_text(keys + file.read_text())
        start_daemon(lab, "a")
        eventually(lambda: "metric 110" not in shell(lab, "a", "ip route show table all"))
        assert "metric 7" in shell(lab, "a", "ip route")
        assert re.findall(r"(\d+):.*fwmark (\S+)", shell(lab, "a", "ip rule")) == [
            ("500", "0x10/0x100010")
        ]
        eventually(lambda: way(lab) == WIDE)
        with reserved(lab, "a", RIGHT, WIDE_FLOW), reserved(lab, "a", RIGHT, port=6000):
            assert (way(lab, 0), way(lab, 0, 6000)) == (WIDE, THIN)
        shell(lab, "a", f"ip rule add from {LEFT} priority 600 prohibit")
        assert f"the rule '600: from {LEFT} prohibit' comes after ours" in diagnosis(lab, "a")
        restart_with(lab, "b", 'mark_mask = "0x3"')
        shell(lab, "b", firewall(prerouting="meta mark set 1"))
        eventually(lambda: "too few for 1 class(es)" in diagnosis(lab, "b", "problem"))


def random_rule(random):
    marks = "1", "0/0xffffffff", "0x100/0xff000f00", "0x80000000/0x80000000"
    selectors = (
        f"from {random.choice(['198.18.0.0/24', LEFT, '0.0.0.0/1'])}",
        f"to {random.choice(['198.18.0.0/16', RIGHT])}",
        f"fwmark {random.choice(marks)}",
        f"iif {random.choice(['lo', 'eth1', 'absent'])}",
        f"ipproto {random.choice(['udp', 'icmp', 'gre', 'sctp'])}",
        "dport 5-9",
        "sport 53",
        "oif eth2",
        "tos 0x10",
        "uidrange 0-4294967294",
    )
    actions = ("lookup main", "lookup 100", "lookup 100 suppress_prefixlength 0", "prohibit", "nop")
    chosen = " ".join(random.sample(selectors, random.randint(0, 4)))
    return f"{'not' * (random.random() < 0.2)} {chosen} priority 200 {random.choice(actions)}"


def test_no_rule_upsets_the_daemon_or_its_chains():
    random = Random(0)
    with lab_of("timers: {hello: 10, dead: 100}" + DETOUR) as lab:
        lab.client("a").reserve(RIGHT, WIDE_FLOW, port=7)
        overlapping = ("default", "198.18.0.0/16", "198.18.0.16/30", RIGHT)
        shell(lab, "b", "; ".join(f"ip route add {to} dev eth1 table 100" for to in overlapping))
        for _ in range(40):
            rules = "".join(f"; ip rule add {random_rule(random)} || true" for _ in range(4))
            shell(lab, "b", f"while ip rule del priority 200; do :; done{rules}")
            for node in "ba":
                assert "cannot be put in place" not in diagnosis(lab, node), rules
        assert "cannot put" not in log_of(lab, "a") + log_of(lab, "b") + log_of(lab, "z")
