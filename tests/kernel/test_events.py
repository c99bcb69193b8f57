"""Following links and queues when netlink events are unusual or lost, or a dump is interrupted."""

import errno
import os
import signal
from contextlib import closing

import pytest

from qospf.fib.links import Links, read_running
from qospf.fib.monitor import Changes, RoutingMonitor
from qospf.fib.netlink import Netlink
from tests.support.bare_kernel import bare_namespace, ip
from tests.support.commands import eventually
from tests.support.labs import diagnosis, lab_of, log_of, neighbor_states, shell

pytestmark = pytest.mark.needs("ip")

PAIR = "{nodes: {a: , b: }, links: [{endpoints: [a, b], bandwidth: 10mbit}]}"


def is_ours(name):
    return name.startswith("v")


@pytest.fixture
def netlink():
    with bare_namespace(), closing(Netlink()) as netlink:
        yield netlink


def test_links_that_are_followed_by_events_equal_a_fresh_read(netlink, monkeypatch):
    with closing(RoutingMonitor()) as monitor:
        links = Links(netlink)
        links.select(is_ours)
        for ours, *lines in (
            (True, "link set v0 mtu 1400", "address add 198.18.9.1 peer 198.18.9.2 dev v0"),
            (True, "link set p1 down"),
            (False, "link add bridge0 type bridge", "address add 10.0.0.1/8 dev bridge0"),
            (True, "link set v2 master bridge0", "link set v2 nomaster"),
            (True, "link set v1 down", "link set v1 name gone"),
            (True, "link set gone name v9", "link set v9 up", "link set p1 up"),
            (True, "link add vx type vxlan id 1 remote 192.0.2.9 dstport 99 tos inherit"),
            (True, "address del 198.18.0.1/24 dev v0", "link del v2"),
            (False, "link del bridge0"),
        ):
            while monitor.drain(Changes(), links):
                links.select(is_ours)
            changes, before = Changes(), links.select(is_ours)
            ip(*lines)

            def caught_up(changes=changes):
                monitor.drain(changes, links)
                return links.select(is_ours) == Links(netlink).select(is_ours)

            eventually(caught_up, 5)
            assert ours or (not changes.links and links.select(is_ours) == before), lines
        left = {link.name: link for link in links.select(is_ours)}
        assert left.keys() == {"v0", "v9", "vx"}
        assert str(left["vx"].tunnel.destination) == "192.0.2.9/32"
        ip("link set v0 mtu 1300")
        monkeypatch.setattr(Netlink, "dump", None)
        monitor.drain(Changes(), links)
        assert [link.mtu for link in links.select("v0".__eq__)] == [1300]


def interrupting(monkeypatch, times):
    """Interrupts the next `times` netlink dumps by adding a link between two of their slices."""
    dump, left = Netlink.dump_in_slices, list(range(times))

    def interrupted(netlink, request):
        for number, each in enumerate(dump(netlink, request)):
            if not number and left:
                ip(f"link add bridge{left.pop()} up type bridge")
            yield each

    ip(*(f"link add filler{n} type bridge" for n in range(60)))
    monkeypatch.setattr(Netlink, "dump_in_slices", interrupted)
    return left


def test_an_interrupted_dump_is_made_again(netlink, monkeypatch):
    left = interrupting(monkeypatch, 3)
    assert len(Links(netlink).select(lambda name: name.startswith("bridge"))) == 3
    assert not left


def test_a_dump_that_is_always_interrupted_is_an_error_and_the_socket_goes_on(netlink, monkeypatch):
    interrupting(monkeypatch, 25)
    with pytest.raises(OSError, match="kept changing") as raised:
        read_running(netlink)
    assert raised.value.errno == errno.EAGAIN
    assert {10, 11, 12} <= read_running(netlink)


@pytest.mark.needs("nft")
@pytest.mark.parametrize(
    "damage",
    [
        "tc class change dev eth1 classid 89:20 htb rate 1kbit",
        "tc filter del dev eth1 parent 89: prio 1 protocol ip "
        "handle $(tc filter show dev eth1 parent 89: prio 1 | grep -o '80.::801') u32",
        "ip rule del table 8946; ip route flush table 8946",
        "echo 0 > /proc/sys/net/ipv4/conf/eth1/forwarding; ip link set eth1 mtu 1400",
    ],
    ids=lambda text: text.split()[1],
)
def test_damage_whose_event_was_lost_is_repaired(damage, tmp_path):
    state = "tc class show dev eth1; tc filter show dev eth1 | grep -c flowid; ip rule; "
    state += "ip route show table 8946; cat /proc/sys/net/ipv4/conf/eth1/forwarding"
    noise = tmp_path / "noise"
    flips = ("address add 10.9.9.9/32 dev spare", "address del 10.9.9.9/32 dev spare")
    noise.write_text("\n".join(["link add spare type bridge", *flips * 12_000]))
    with lab_of(PAIR) as lab:
        (pid,) = lab.node("a").pids
        wanted = shell(lab, "a", state)
        os.kill(pid, signal.SIGSTOP)
        try:
            shell(lab, "a", f"ip -batch {noise}; {damage}")
            sockets = [
                line.split() for line in shell(lab, "a", "cat /proc/net/netlink").split("\n")
            ]
            assert sum(row[1] == "0" and row[8] != "0" for row in sockets[1:] if row) == 2
        finally:
            os.kill(pid, signal.SIGCONT)
        if "mtu" in damage:
            eventually(lambda: lab.client("a").interfaces()[1]["mtu"] == 1400, 10)
            shell(lab, "a", "ip link set eth1 mtu 1500")
        eventually(lambda: shell(lab, "a", state) == wanted, 10)
        eventually(lambda: neighbor_states(lab, "a") == ["Full"] and not diagnosis(lab, "a"))
        assert ("repaired the queues" in log_of(lab, "a")) == ("filter" in damage)
