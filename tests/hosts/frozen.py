"""A link fails while every daemon of a twin is stopped, so that only the backups can help."""

import signal
import time
from contextlib import contextmanager
from ipaddress import ip_address, ip_network

from tests.hosts import checks
from tests.hosts.checks import Complaint
from tests.hosts.network import CLASSES
from tests.hosts.probes import PLAIN_PORT

_CARRIER_S = 0.2  # time for the kernel to act on a loss of carrier
_WITH_A_ROUTE = ("node", "link", "u-turn")


def link_to_cut(network, random):
    seats = {seat.name for seat in network.seats()}
    fitting = [
        segment
        for segment in network.segments
        if segment.role == "transit" and not segment.tunnel
        if all(port.plugged for port in segment.ports) and seats & set(segment.speakers())
    ]
    return random.choice(fitting) if fitting else None


@contextmanager
def _frozen_without(twin, segment):
    processes = [each for daemons in twin.daemons.values() for each in daemons.processes]
    ends = [port.node for port in segment.ports]
    for process in processes:
        process.send_signal(signal.SIGSTOP)
    try:
        twin.set_carrier(segment, ends, plugged=False)
        time.sleep(_CARRIER_S)
        yield
    finally:
        twin.set_carrier(segment, ends, plugged=True)
        for process in processes:
            process.send_signal(signal.SIGCONT)


def _has_backup(rows, probe, segment):
    """Whether the seat reports a backup for the route that sends the packet over `segment`."""
    name = next((name for name, dscp in CLASSES.items() if dscp == probe.dscp), "best-effort")
    own = [
        (ip_network(row["prefix"]).prefixlen, row)
        for row in rows
        if row["class"] == name and ip_address(probe.destination) in ip_network(row["prefix"])
    ]
    row = max(own, key=lambda each: each[0])[1] if own else {"next_hops": [], "backup": None}
    is_over_it = [hop["interface"] for hop in row["next_hops"]] == [segment.name]
    return is_over_it and row["backup"] in _WITH_A_ROUTE


def _sender_onto(segment, probe, path):
    nodes = [probe.source, *(node for node, _ in path.hops)]
    return next((nodes[n] for n, hop in enumerate(path.hops) if hop[1] == segment.name), None)


def check_backups(twin, prober, segment, counts):
    """Fails a link with the daemons stopped. A backup that a seat reports must forward the packet,
    and must not loop."""
    network = twin.network
    routes = {seat.name: twin.daemons[seat.name].routes() for seat in network.seats()}
    probes = checks.best_effort_probes(network) + checks.qos_probes(network)
    before = prober.paths(probes)
    with _frozen_without(twin, segment):
        if "masquerade" in network.features:  # NAT drops a connection's first packet by a new link.
            prober.paths(probes)
        after = prober.paths(probes)
    for probe, was in before.items():
        seat, now = _sender_onto(segment, probe, was), after[probe]
        if not was.arrived or seat not in routes or probe.port != PLAIN_PORT:
            continue
        if _has_backup(
            routes[seat], probe._replace(destination=network.spelt(probe.destination)), segment
        ):
            text = f"{probe} without {segment.name}\n  before: {was}\n  now:    {now}"
            counts["packets saved by a backup"] += now.arrived
            so_far = next(n for n, hop in enumerate(was.hops) if hop[1] == segment.name)
            if now.looped:
                yield Complaint("a backup loops", text)
            elif len(now.hops) <= so_far and now.hops == was.hops[:so_far]:
                yield Complaint("a backup is not taken", text)
