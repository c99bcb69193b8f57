"""The interface to the map's data, which comes from a lab or from one router's database."""

from collections.abc import Callable, Mapping, Sequence
from typing import Protocol

from qospf.control.client import Client
from qospf.inputs.section import Section
from qospf.wire.address import Family
from qospf.wire.describe import Plain

PATIENCE_S = 0.5  # how long to wait for a lab daemon's answer

_MOST_ROUTES = 500


class Source(Protocol):
    @property
    def family(self) -> Family:
        """The family whose addresses, paths and routes it gives."""

    @property
    def families(self) -> Sequence[Family]:
        """All that the network runs."""

    def for_family(self, family: Family) -> "Source": ...

    @property
    def actions(self) -> Mapping[str, Callable[[Section], object]]:
        """What the page may do, by name."""

    def traced(self) -> Mapping[str, Callable[[], Client]]:
        """The nodes whose events are shown."""

    def read(self) -> Plain:
        """The network's `title`, `nodes`, `links` and `reservations`."""

    def paths(self, source: str, destination: str) -> list[Plain]:
        """For each class its hops, with every branch, as `link`, `from` and `to`."""

    def client_of(self, node: str) -> Client | None: ...


def router_tables(source: Source, node: str) -> Plain | None:
    if (client := source.client_of(node)) is None:
        return None
    routes = client.routes(source.family)
    return {
        "neighbors": client.neighbors(source.family),
        "routes": routes[:_MOST_ROUTES],
        "route_count": len(routes),
        "queues": [row for row in client.queues() if row["packets"] or row["drops"]],
    }


def own_reservations(client: Client, node: str) -> list[Plain]:
    return [{**row, "node": node} for row in client.reservations() if row["role"] == "ingress"]
