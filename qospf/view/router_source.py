"""The map's data for a real network, from one running router's link-state database."""

import time
from collections import Counter
from collections.abc import Callable, Mapping

from qospf.control.client import Client
from qospf.control.messages import ALL_FAMILIES
from qospf.control.rows import AdvertisedLinkRow
from qospf.errors import InputError
from qospf.inputs.section import Section
from qospf.view.source import own_reservations
from qospf.wire.address import IPV4, Family
from qospf.wire.describe import Plain

_REMEMBER_S = 3600  # A failed link leaves the database. The map shows it as down for this long.

_LinkKey = frozenset[tuple[str, str]]  # its ends, each a router's ID and a port


class RouterSource:
    def __init__(self, client: Client, family: Family | None = None) -> None:
        self._client, rows = client, client.show("status", family=ALL_FAMILIES)
        self.families = [Family(row.get("family", IPV4)) for row in rows]
        self.family, status = family or self.families[0], rows[0]
        self._own_id = status["router_id"]
        self._links: dict[_LinkKey, tuple[AdvertisedLinkRow, float]] = {}  # when last seen
        self._names: dict[str, str] = {}  # by router ID
        self._addresses: dict[str, str | None] = {}  # likewise
        self._own = self._name(self._own_id, status["hostname"])
        self.actions = {"probe": self._probe}
        self.read()  # An older daemon is refused now, and not on the page.

    def for_family(self, family: Family) -> "RouterSource":
        return RouterSource(self._client, family)

    def _address_of(self, router_id: str) -> str | None:
        return router_id if self.family is IPV4 else self._addresses.get(router_id)

    def _name(self, router_id: str, hostname: str | None) -> str:
        """A router's name on the map. It keeps its first name, so that its position is stable."""
        if router_id not in self._names:
            is_free = hostname and hostname not in self._names.values() and hostname.count(".") != 3
            self._names[router_id] = hostname if hostname and is_free else router_id
        return self._names[router_id]

    def _id_of(self, name: str) -> str:
        for router_id, own in list(self._names.items()):
            if own == name:
                return router_id
        raise InputError(f"there is no router {name[:80]!r}")

    def traced(self) -> Mapping[str, Callable[[], Client]]:
        return {self._own: lambda: self._client}

    def client_of(self, node: str) -> Client | None:
        return self._client if node == self._own else None

    def _probe(self, request: Section) -> object:
        if request.require("from", str, "a") != self._own:
            raise InputError(f"a probe can start only at {self._own}, where this map is served")
        name = request.require("to", str, "b")
        if (address := self._address_of(self._id_of(name))) is None:
            raise InputError(f"{name} advertises no IPv6 address of its own to send a probe to")
        return self._client.probe(
            address,
            request.require("bandwidth", str, "5mbit"),
            algorithm=request.optional("algorithm", str) or None,
        )

    def paths(self, source: str, destination: str) -> list[Plain]:
        places = {
            (*end, other): place
            for place, key in enumerate(list(self._links))
            for end in key
            for other, _ in key
        }
        return [
            path
            | {
                "hops": [
                    {
                        "link": places[here, port, to],
                        "from": self._names[here],
                        "to": self._names[to],
                    }
                    for here, to, port in path["hops"]
                    if (here, port, to) in places
                ]
            }
            for path in self._client.class_paths(
                self._id_of(source), self._id_of(destination), self.family
            )
        ]

    def _follow_links(self, now: float) -> None:
        live = {
            frozenset((end["router_id"], end["port"]) for end in link["ends"]): (link, now)
            for link in self._client.links(self.family)
        }
        # A LAN that has lost or gained a router is the same LAN.
        shared = Counter(end for key in live if len(key) > 2 for end in key)
        pairs = {key for key in live if len(key) == 2}
        self._links = {
            key: old
            for key, old in self._links.items()
            if key in live
            or not (
                now - old[1] > _REMEMBER_S
                or any(end in shared for end in key)
                or (len(key) > 2 and any(pair <= key for pair in pairs))
            )
        } | live

    def read(self) -> Plain:
        self._follow_links(now := time.monotonic())
        has_areas = len({link["area"] for link, _ in self._links.values()}) > 1
        kinds, heard, links = {self._own_id: "capable"}, {self._own_id}, []
        for link, seen_at in self._links.values():
            ends = []
            for end in link["ends"]:
                if seen_at == now or end["router_id"] not in heard:
                    kinds[end["router_id"]] = end["kind"]
                    self._addresses[end["router_id"]] = end.get("router_address")
                heard.update([end["router_id"]] * (seen_at == now))
                place = {"node": self._name(end["router_id"], end["hostname"]), "interface": None}
                ends.append(
                    {**end, **place, "carrier": seen_at == now}
                    | {"area": link["area"] if has_areas else None}
                )
            links.append(ends)
        return {
            "title": f"qospf on {self._own}",
            "own": self._own,
            "nodes": [
                {"name": self._names[each], "router_id": each, "address": self._address_of(each)}
                | {"domain": None, "position": None}
                | {"kind": kind, "lost": each not in heard, "answers": each == self._own_id}
                for each, kind in kinds.items()
            ],
            "links": links,
            "reservations": own_reservations(self._client, self._own),
        }
