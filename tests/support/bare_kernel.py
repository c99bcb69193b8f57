"""Runs `fib.routes` in a namespace of its own, with no daemon, and checks it against `ip`.

Tests write IPv4 addresses. In `bare_namespace(family=IPV6)` these functions turn them into IPv6
ones, as a lab does.
"""

import json
import socket
import subprocess
from contextlib import closing, contextmanager
from pathlib import Path

from qospf.fib.netlink import Netlink
from qospf.fib.routes.installer import Routes
from qospf.lab.namespaces import scratch_namespace
from qospf.lab.programs import find_program
from qospf.lsdb.destination import RouteKind
from qospf.protocol.host import HostRoute
from qospf.protocol.output import ClassTable, NextHop, Route, RoutingTable
from qospf.protocol.settings import ExternalSource
from qospf.wire.address import IPV4, IPV6, Prefix, parse_any_address
from tests.support.families import chosen, current_family, twin
from tests.support.spelling import in_ipv6

METRIC, EF_TABLE = 110, 8946
SOURCES = {"2": ExternalSource.CONNECTED, "3": ExternalSource.STATIC, "4": ExternalSource.STATIC}


def _ip_command():
    return [find_program("ip"), *["-6"] * (current_family() is IPV6)]


def address(text):
    return prefix(text).address


def ip(*lines, may_fail=False):
    command = [*_ip_command(), "-force", "-batch", "-"]
    lines = map(in_ipv6, lines) if current_family() is IPV6 else lines
    subprocess.run(
        command, input="\n".join(lines), text=True, capture_output=True, check=not may_fail
    )


def link_lines(n):
    """`ip` commands for link n, which has 198.18.n.1/24. The veth's ends have different indexes, so
    that carrier is reported at once."""
    return [
        f"link add v{n} index {10 + n} type veth peer name p{n} index {20 + n}",
        *(f"link set {end}{n} up" for end in "vp"),
        f"address add 198.18.{n}.1/24 dev v{n}",
    ]


def hop(n):
    return NextHop(10 + n, address(f"198.18.{n}.2"))


def prefix(text):
    first, _, length = text.replace("default", "0.0.0.0/0").partition("/")
    found = Prefix.host(parse_any_address(first))
    found = found._replace(length=int(length or found.length))
    return twin(found)


def ospf(best_effort, ef=None):
    routes = {p: Route(RouteKind.INTRA_AREA, 1, hops) for p, hops in best_effort.items()}
    return RoutingTable(routes, (ClassTable("premium", (46,), dict(ef or best_effort)),))


@contextmanager
def bare_namespace(links=3, family=IPV4):
    with chosen(family), scratch_namespace():
        set_sysctl("default/disable_ipv6", int(family is IPV4))
        set_sysctl("default/accept_dad", 0)
        set_sysctl("default/keep_addr_on_down", 1)  # as in IPv4
        ip("link set lo up", *(line for n in range(links) for line in link_lines(n)))
        yield


def sysctl(name):
    return int(Path("/proc/sys/net/ipv6/conf", name).read_text())


def set_sysctl(name, value):
    Path("/proc/sys/net/ipv6/conf", name).write_text(str(value))


@contextmanager
def started_routes():
    with closing(Netlink()) as netlink:
        routes = Routes(netlink, METRIC, current_family())
        with closing(routes.follower):
            for _ in routes.start():
                pass
            yield routes


def finish(routes):
    """Runs pending work and repairs, as the daemon would. Returns the host's changed prefixes."""
    changed = set()
    while True:
        changed |= routes.work()
        if routes.next_work_at() is None:
            if not routes.needs_repair:
                return changed
            routes.repair()


def listed():
    command = [
        find_program("ip"),
        f"-{current_family()[-1]}",
        *["-N", "-j", "route", "show", "table", "all"],
    ]
    rows = json.loads(subprocess.check_output(command))
    return [row for row in rows if not row["dst"].startswith(("fe80:", "ff00:"))]


def _hops(row):
    members = row.get("nexthops") or ([row] if "dev" in row and "type" not in row else [])
    return sorted(
        (
            NextHop(
                socket.if_nametoindex(each["dev"]),
                parse_any_address(each.get("gateway", "0.0.0.0")),
            ),
            bool({"dead", "linkdown"} & set(each["flags"])),
        )
        for each in members
    )


def own_routes(rows, table):
    mine = [r for r in rows if r.get("table", "254") == str(table) and r.get("protocol") == "89"]
    found = {prefix(row["dst"]): tuple(each for each, _ in _hops(row)) for row in mine}
    assert len(found) == len(mine)
    assert all(row["metric"] == METRIC for row in mine)
    return found


def others(rows, table=254):
    return [r for r in rows if r.get("table", "254") == str(table) and r.get("protocol") != "89"]


def is_selective(row):
    return "tos" in row or "from" in row


def always_wins(row):
    """A connected network, or an IPv6 route without a metric, unless from RA or DHCP."""
    protocol = row.get("protocol", "3")
    return protocol == "2" or (
        protocol not in ("9", "16") and (row.get("metric"), current_family()) == (1024, IPV6)
    )


def host_routes(rows, table=254):
    """The first live route of each prefix, among other programs' routes in `ip`'s listing."""
    found = {}
    for row in others(rows, table):
        hops = _hops(row)
        live = tuple(each for each, dead in hops if not dead)
        if row.get("type") != "9" and not is_selective(row) and (live or not hops or table != 254):
            source = SOURCES.get(row.get("protocol", "3"), ExternalSource.KERNEL)
            floating = row.get("metric", 0) > METRIC and not always_wins(row)
            found.setdefault(prefix(row["dst"]), HostRoute(source, live, floating))
    return found


def picture(table):
    return {each: table.get(each) for each in table}
