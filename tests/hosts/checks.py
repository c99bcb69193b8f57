"""Checks on the paths that one round of test packets took. Each check yields its complaints."""

from functools import cache
from typing import NamedTuple

from qospf.errors import QospfError
from tests.hosts.network import CLASSES
from tests.hosts.probes import PLAIN_PORT, Probe
from tests.hosts.twin import next_hops

FRR_FAILS = "the FRR twin loses or loops what the qospf twin does not"


class Complaint(NamedTuple):
    kind: str
    text: str


def best_effort_probes(network):
    return [
        Probe(source, target)
        for source, address in network.sources().items()
        for target in network.targets
        if target != address
    ]


def qos_probes(network):
    """Test packets for every class and reserved flow. A flow's packets are sent from every source,
    since they may cross its ingress or its path."""
    plain = best_effort_probes(network)
    return [probe._replace(dscp=dscp) for probe in plain for dscp in CLASSES.values()] + [
        probe._replace(port=flow.port, dscp=dscp)
        for flow in network.flows
        for probe in plain
        if probe.destination == flow.destination
        for dscp in (0, CLASSES["ef"])
    ]


def check_adjacencies(twin):
    for name, daemons in twin.daemons.items():
        wanted = twin.network.adjacencies(name)
        try:
            found = daemons.full_neighbors()
        except (OSError, QospfError) as error:
            found = f"no ({error})"
        if found != wanted:
            text = f"{name} has {found} full neighbours, and should have {wanted}"
            yield Complaint(f"adjacencies in the {twin.label} twin", text)


def check_reference(network, reference_paths, *, intact):
    """The FRR twin must deliver packets, since two twins that deliver nothing would agree.

    The seats must always reach each other, as no event disconnects them.
    """
    ends = network.routers.values() if intact else network.seats()
    for seat in network.seats():
        for probe in (Probe(seat.name, end.address) for end in ends if end is not seat):
            if not reference_paths[probe].arrived:
                yield Complaint(
                    "the FRR twin does not deliver", f"{probe}: {reference_paths[probe]}"
                )


def _fork(probe, first, second):
    """The last node that two paths share before they diverge."""
    node = probe.source
    for one, other in zip(first.hops, second.hops, strict=False):
        if one != other:
            return node
        node = one[0]
    return None


def check_best_effort(twin, reference, paths, reference_paths, by_any_path=()):
    """Packets to the targets `by_any_path` need only fare as they do with FRR."""

    @cache
    def tables(node):
        return twin.main_table(node), reference.main_table(node)

    @cache
    def is_equal_cost(node, destination):
        ours, theirs = (next_hops(table, twin.spelt(destination)) for table in tables(node))
        return len(ours) > 1 and ours == theirs

    looping = {probe.destination for probe, path in reference_paths.items() if path.looped}
    for probe, wanted in reference_paths.items():
        if (path := paths[probe]) == wanted:
            continue
        fares_alike = (path.arrived, path.looped) == (wanted.arrived, wanted.looped)
        if fares_alike and probe.destination in by_any_path:
            continue
        # The path after a fork is still compared, since every router is a source too.
        if not ((fork := _fork(probe, path, wanted)) and is_equal_cost(fork, probe.destination)):
            text = f"{probe}\n  with qospf: {path}\n  with FRR:   {wanted}"
            does_better = not wanted.arrived and (
                path.arrived or (probe.destination in looping and not path.looped)
            )
            yield Complaint(FRR_FAILS if does_better else "best effort differs from FRR's", text)


def _disobeys(policy, plain, path):
    """Whether a packet escapes a policy that best effort obeys. The first hop is the host's
    gateway, and the second is where the policy sent the packet."""
    if policy.interface is None:
        return len(plain.hops) == 1 and not plain.arrived and (path.arrived or len(path.hops) > 1)
    diverted = len(plain.hops) > 1 and plain.hops[1][1] == policy.interface
    return diverted and path.hops[:2] != plain.hops[:2]


def check_qos(network, paths):
    policies = {(policy.host, policy.destination): policy for policy in network.policies}
    for probe, path in paths.items():
        plain = paths[probe.best_effort()]
        policy = policies.get((probe.source, probe.destination))
        what = "a class" if probe.port == PLAIN_PORT else "a reserved flow"
        if policy and _disobeys(policy, plain, path):
            kind = f"{what} escapes the owner's policy"
        elif plain.arrived and not path.arrived:
            kind = f"{what} is lost where best effort arrives"
        else:
            continue
        yield Complaint(kind, f"{probe}\n  it:          {path}\n  best effort: {plain}")


def _steered_by(seat, paths):
    """The seat's own class packets that leave it on another link than best effort does."""
    return [
        probe
        for probe, path in paths.items()
        if probe.source == seat and probe.port == PLAIN_PORT
        if path.hops[:1] != paths[probe.best_effort()].hops[:1]
    ]


def check_repair(seat, earlier, paths):
    """Checks that a seat steers its classes again after tampering. Delivery alone would not show
    this, as classes without steering follow best effort and often still arrive."""
    if any(paths[probe.best_effort()] != earlier[probe.best_effort()] for probe in earlier):
        return
    if (steered := _steered_by(seat, earlier)) and not _steered_by(seat, paths):
        probe = steered[0]
        text = f"{probe}\n  before: {earlier[probe]}\n  now:    {paths[probe]}"
        yield Complaint("steering is not repaired", text)


def count_detours(paths):
    """Yields a label for each class or flow packet that left best effort's path. A run without such
    detours has tested little."""
    for probe, path in paths.items():
        plain = paths[probe.best_effort()]
        if path.arrived and path.hops != plain.hops:
            if probe.port == PLAIN_PORT:
                yield "class detours"
            elif probe.dscp == 0:
                yield "flow detours"
