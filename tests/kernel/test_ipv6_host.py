"""IPv6's addresses, tunnels and sysctls, and hosts that have IPv6 switched off."""

import socket
import struct
from contextlib import closing
from pathlib import Path

import msgspec
import pytest
from pyroute2.netlink import rtnl
from pyroute2.netlink.rtnl.ifinfmsg import ifinfmsg

from qospf.errors import QospfError
from qospf.fib import links as link_messages
from qospf.fib import sysctls
from qospf.fib.codec import encode, nested, request
from qospf.fib.handover import KernelHandover
from qospf.fib.kernel import Kernel
from qospf.fib.links import Links
from qospf.fib.monitor import Changes, RoutingMonitor
from qospf.fib.netlink import Netlink
from qospf.fib.nftables import Nftables
from qospf.fib.state import WantedInterface
from qospf.fib.steering.rules import Rules
from qospf.fib.sysctls import Ipv6Sysctls, why_no_ipv6
from qospf.lab.namespaces import scratch_namespace
from qospf.protocol.output import NextHop
from qospf.protocol.settings import KernelSettings
from qospf.wire.address import IPV4, IPV6, format_address
from qospf.wire.exemptions import Exemption
from tests.support.bare_kernel import (
    address,
    bare_namespace,
    ip,
    link_lines,
    listed,
    ospf,
    prefix,
    set_sysctl,
    sysctl,
)
from tests.support.commands import eventually

pytestmark = pytest.mark.needs("ip")

OURS = [WantedInterface(10, "v0", transit=True, unnumbered=False, queues=None)]


@pytest.fixture
def netlink():
    with bare_namespace(family=IPV6), closing(Netlink()) as netlink:
        yield netlink


def every_setting():
    paths = Path("/proc/sys/net").glob("ipv[46]/conf/*/*")
    return {str(path): path.read_text() for path in paths if path.name != "stable_secret"}


def advertise(link):
    """Sends a router advertisement from the far end of link number `link`."""
    with socket.socket(socket.AF_INET6, socket.SOCK_RAW, socket.IPPROTO_ICMPV6) as router:
        router.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_HOPS, 255)
        router.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_LOOP, 0)
        message = struct.pack("!BBHBBHII", 134, 0, 0, 64, 0, 1800, 0, 0)
        router.sendto(message, ("ff02::1", 0, 0, 20 + link))


def learnt_defaults():
    return {row["dev"] for row in listed() if row["dst"] == "default"}


def learn_default(link):
    eventually(lambda: advertise(link) or f"v{link}" in learnt_defaults())


def test_forwarding_costs_no_default_route_from_advertisements(netlink):
    set_sysctl("v2/accept_ra", 0)
    set_sysctl("p2/accept_ra", 2)
    for link in (0, 1):
        learn_default(link)
    before, settings = every_setting(), Ipv6Sysctls()
    settings.set(OURS)
    assert (sysctl("all/forwarding"), sysctl("v0/ignore_routes_with_linkdown")) == (1, 1)
    assert learnt_defaults() == {"v0", "v1"}
    assert sysctl("v2/accept_ra") == 0

    ip(*link_lines(3), *link_lines(4))
    set_sysctl("v4/accept_ra", 1)  # as a link's set-up may do
    set_sysctl("all/forwarding", 0)
    assert settings.repair()
    for link in (3, 4):
        learn_default(link)

    successor = Ipv6Sysctls()
    successor.take_over(settings.hand_over())
    successor.set(OURS)
    successor.restore()
    assert learnt_defaults() == {"v0", "v1", "v3", "v4"}
    assert before.items() <= every_setting().items()
    assert [sysctl(f"v{n}/{name}") for n in (3, 4) for name in ("accept_ra", "forwarding")] == [
        1,
        0,
    ] * 2


def test_a_host_that_forwards_already_is_not_made_to_take_advertisements(netlink):
    set_sysctl("all/forwarding", 1)
    for link in (0, 1):
        set_sysctl(f"v{link}/forwarding", 0)
    learn_default(1)
    before, settings = every_setting(), Ipv6Sysctls()
    settings.set(OURS)
    assert learnt_defaults() == {"v1"}
    assert (sysctl("v2/accept_ra"), sysctl("default/accept_ra")) == (1, 1)
    settings.restore()
    assert (every_setting(), learnt_defaults()) == (before, {"v1"})


def test_addresses_are_used_once_they_have_proved_unique(netlink):
    links = Links(netlink)
    with closing(RoutingMonitor([IPV4, IPV6])) as monitor:

        def state():
            monitor.drain(Changes(), links)
            (link,) = links.select("v0".__eq__, IPV6)
            usable = [format_address(each.local) for each in link.addresses]
            unready = {format_address(each): why for each, why in links.unready(link.index)}
            return {each for each in usable if each.startswith("2001:db8")}, unready

        set_sysctl("v0/accept_dad", 1)
        set_sysctl("v0/use_tempaddr", 2)
        ip("address add 2001:db8::2/64 dev p0", "ntable change name ndisc_cache dev v0 retrans 300")
        state()
        ip(*(f"address add 2001:db8::{n}/64 dev v0" for n in (1, 2)))
        assert state()[0] == set()
        assert state()[1]["2001:db8::1"] == "tentative"
        eventually(lambda: state() == ({"2001:db8::1"}, {"2001:db8::2": "dadfailed"}))

        set_sysctl("v0/accept_dad", 0)
        ip("address add 2001:db8:1::1/64 dev v0 mngtmpaddr valid_lft 900 preferred_lft 900")
        eventually(lambda: state()[0] == {"2001:db8::1", "2001:db8:1::1"})
        assert Path("/proc/thread-self/net/if_inet6").read_text().count("20010db80001") == 2
        assert not links.select("v0".__eq__)[0].addresses
        assert not links.select("lo".__eq__, IPV6)[0].addresses


def test_a_tunnels_outer_packets_are_given_to_their_own_family(netlink):
    ip("link add vx type vxlan id 1 local 2001:db8::1 remote 2001:db8::2 dstport 99 tos inherit")
    outer = Exemption(prefix("2001:db8::2"), prefix("2001:db8::1"), 17, (99, 99))
    assert [Links(netlink).select("vx".__eq__, f)[0].tunnel for f in (IPV4, IPV6)] == [None, outer]


@pytest.mark.parametrize(
    ("kind", "stem", "remote", "marks", "protocol"),
    [
        ("ip6gre", "IP6GRE", "2001:db8::2", ("FLAGS", 2), 47),
        ("ip6tnl", "IP6TNL", "2001:db8::2", ("FLOWINFO", 46 << 22), 0),
        ("ip6tnl", "IP6TNL", "2001:db8::2", ("FLOWINFO", 0xFFFFF), None),
        ("sit", "SIT", "192.0.2.2", ("TOS", 1), 41),
    ],
)
def test_tunnels_that_this_kernel_may_lack_are_decoded(kind, stem, remote, marks, protocol):
    data = nested((f"IFLA_{stem}_REMOTE", remote), (f"IFLA_{stem}_{marks[0]}", marks[1]))
    info = nested(("IFLA_INFO_KIND", kind), ("IFLA_INFO_DATA", data))
    attrs = [("IFLA_IFNAME", "t"), ("IFLA_MTU", 1400), ("IFLA_LINKINFO", info)]
    link, _ = link_messages._decode_link(encode(request(ifinfmsg, rtnl.RTM_NEWLINK, 0, attrs)))
    assert link.is_tunnel
    assert link.tunnel == (
        None if protocol is None else Exemption(prefix(remote), protocol=protocol)
    )


def test_ipv6_that_is_switched_off_gets_one_sentence(netlink, monkeypatch):
    set_sysctl("v1/disable_ipv6", 1)
    ip("link set v2 mtu 1200")
    assert [why_no_ipv6(f"v{n}") for n in range(3)] == [
        None,
        "IPv6 is switched off on v1; set net.ipv6.conf.v1.disable_ipv6 = 0",
        "v2 has no IPv6, which needs an MTU of at least 1280",
    ]
    set_sysctl("all/disable_ipv6", 1)
    with pytest.raises(QospfError, match=r"set net\.ipv6\.conf\.all\.disable_ipv6 = 0"):
        Kernel(KernelSettings(), families=(IPV4, IPV6))
    monkeypatch.setattr(sysctls, "_path", lambda *_: "/proc/sys/net/none")
    with pytest.raises(QospfError, match=r"boot it without ipv6\.disable=1"):
        Kernel(KernelSettings(), families=(IPV4, IPV6))


def started_kernel(families, handover=None):
    kernel = Kernel(KernelSettings(), families=families)
    list(kernel.read_routes())
    kernel.start(handover)
    kernel.set_interfaces(dict.fromkeys(families, OURS))
    return kernel


def abandon(kernel):
    """Closes the kernel's sockets, as the end of its process would."""
    followers = (each.routes.follower for each in kernel.forwarding.values())
    for opened in (kernel.routing_monitor, kernel.nftables_monitor, kernel.netlink, *followers):
        opened.close()
    kernel.precedence.calls.close()
    kernel._claim.close()


@pytest.mark.needs("nft")
@pytest.mark.parametrize("ending", ["stop", "crash", "restart", "restart without IPv6"])
def test_nothing_of_ipv6_outlasts_the_last_daemon_that_runs_it(ending, netlink):
    def state():
        tables = Nftables().run("list tables")
        return (
            Rules(netlink, IPV6).listed(),
            [row for row in listed() if row.get("table") != "255"],
            "ip6" in tables,
        )

    eventually(lambda: Path("/proc/thread-self/net/if_inet6").read_text().count("fe80000000") == 6)
    before, settings = state(), every_setting()
    first = started_kernel((IPV4, IPV6))
    first.forwarding[IPV6].set_routes(ospf({prefix("default"): (NextHop(10, address("fe80::2")),)}))
    assert all(now != old for now, old in zip(state(), before, strict=True))
    handover = None
    if ending == "stop":
        first.restore()
    elif ending != "crash":
        handover = first.hand_over((IPV4,) if "without" in ending else (IPV4, IPV6))
        handover = msgspec.json.decode(msgspec.json.encode(handover), type=KernelHandover)
    abandon(first)
    second = started_kernel((IPV4,), handover)
    assert (state(), sysctl("all/forwarding")) == (before, ending == "crash")
    second.restore()
    assert ending == "crash" or every_setting() == settings


@pytest.mark.needs("nft")
@pytest.mark.parametrize("family", [IPV4, IPV6])
def test_a_family_that_does_not_run_keeps_its_settings(family):
    with scratch_namespace():
        ip(*link_lines(0))
        before = every_setting()
        kernel = Kernel(KernelSettings(), families=tuple({IPV4: 0, family: 0}))
        kernel.start()
        kernel.set_interfaces({family: OURS})
        changed = {path.split("/")[4] for path, _ in before.items() ^ every_setting().items()}
        kernel.restore()
        assert (changed, every_setting()) == ({family}, before)
