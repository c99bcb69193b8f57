"""Serves Prometheus metrics over minimal HTTP. Imported only if metrics are enabled."""

import asyncio
from collections import Counter
from collections.abc import Awaitable, Callable, Iterable, Iterator
from contextlib import suppress
from heapq import nlargest
from operator import itemgetter
from typing import Any

from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from qospf.errors import QospfError
from qospf.inputs.text import printable
from qospf.protocol.diffserv import COLOURS

Show = Callable[[str], Iterable[Any]]
# Each is a row's `family`, the values of the labels, and the figure.
_Samples = Iterable[tuple[str | None, Iterable[object], float]]

_TIMEOUT_S = 10
_MOST_CONNECTIONS = 16
_MOST_DEMANDS = 2000  # Only the largest demands are exported.


def _family(name: str, meaning: str, labels: str, samples: _Samples) -> Metric:
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    metric = kind(f"qospf_{name}", meaning)
    for family, values, value in samples:
        own = dict(zip(labels.split(), (printable(str(each)) for each in values), strict=True))
        # Only IPv6's series have the label, so that IPv4's are the same with IPv6 and without.
        metric.add_sample(f"qospf_{name}", own | ({"family": family} if family else {}), value)
    return metric


def _counted(rows: list[Any], *keys: str) -> _Samples:
    counts = Counter((row.get("family"), *(row[key] for key in keys)) for row in rows)
    return ((family, values, count) for (family, *values), count in counts.items())


def _columns(
    rows: list[Any], prefix: str, labels: dict[str, str], figures: dict[str, tuple[str, str]]
) -> Iterator[Metric]:
    """A metric family for each numeric column of a `show` table.

    `labels` maps label names to the table's keys, and `figures` maps metric names to a key and a
    help text.
    """
    for name, (key, meaning) in figures.items():
        samples = (
            (row.get("family"), [row[each] for each in labels.values()], row[key])
            for row in rows
            if row[key] is not None
        )
        yield _family(prefix + name, meaning, " ".join(labels), samples)


class _Collector:
    def __init__(self, show: Show) -> None:
        self._show = show

    def collect(self) -> Iterator[Metric]:
        def rows(topic: str) -> list[Any]:
            return list(self._show(topic))

        yield from _columns(rows("status"), "", {}, {
            "routers": ("routers", "Routers that can be reached."),
            "lsas": ("lsas", "LSAs in all the router's areas, and AS-wide LSAs."),
            "routes": ("routes", "Best-effort routes."),
            "steering": ("steering", "1 if the router can route classes and flows, else 0."),
            "protected_ratio": ("protected_share", "The share of routes that have a backup."),
            "route_computations_total": ("computations", "Times that routes were computed."),
            "last_convergence_seconds": ("last_convergence_s", "Time the last convergence took."),
        })  # fmt: skip
        yield from _columns(rows("areas"), "area_", {"area": "area"}, {
            "routers": ("routers", "Routers of the area that can be reached."),
            "lsas": ("lsas", "LSAs in the area's database."),
            "summaries_sent": ("summaries_sent", "Prefixes summarised into the area."),
        })  # fmt: skip
        states = _counted(rows("neighbors"), "interface", "state")
        yield _family("neighbors", "Neighbours in each state.", "interface state", states)
        interfaces = rows("interfaces")
        yield from _columns(interfaces, "interface_", {"interface": "name"}, {
            "adjacencies": ("full_neighbors", "Full adjacencies."),
        })  # fmt: skip
        # The families share a link's bandwidth, so it is given once.
        links = list({row["name"]: row | {"family": None} for row in interfaces}.values())
        yield from _columns(links, "interface_", {"interface": "name"}, {
            "bandwidth_bits_per_second": ("bandwidth_bps", "The link's bandwidth."),
            "reservable_bits_per_second": ("reservable_bps", "Limit for EF and reserved flows."),
        })  # fmt: skip
        unreserved = (
            (None, [row["name"]], row["unreserved_bps"][-1])
            for row in links
            if row["unreserved_bps"]
        )
        yield _family(
            "interface_unreserved_bits_per_second",
            "Bandwidth that can still be reserved.",
            "interface",
            unreserved,
        )
        dropped = (
            (row.get("family"), [row["name"], reason], n)
            for row in interfaces
            for reason, n in row["dropped"].items()
        )
        yield _family(
            "rejected_packets_total",
            "OSPF and signalling packets that this router rejected.",
            "interface reason",
            dropped,
        )
        by_queue = {"interface": "interface", "queue": "queue"}
        yield from _columns(rows("queues"), "queue_", by_queue, {
            "packets_total": ("packets", "Packets sent."),
            "bytes_total": ("bytes", "Bytes sent."),
            "drops_total": ("drops", "Packets dropped."),
            "backlog_bytes": ("backlog_bytes", "Bytes waiting."),
        })  # fmt: skip
        by_pair = {key: key for key in ("class", "area", "source", "destination")}
        demands = nlargest(_MOST_DEMANDS, rows("demands"), key=itemgetter("rate_bps"))
        yield from _columns(demands, "demand_", by_pair, {
            "bits_per_second": ("rate_bps", "An adaptive class's traffic between two routers."),
        })  # fmt: skip
        by_link = {"class": "class", "area": "area", "router": "router_id", "link": "link"}
        yield from _columns(rows("utilisation"), "link_", by_link, {
            "load_bits_per_second": ("load_bps", "An adaptive class's traffic on a link."),
            "utilisation_ratio": ("utilisation", "Class load over the bandwidth it may use."),
        })  # fmt: skip
        roles = _counted(rows("reservations"), "role", "state")
        yield _family(
            "reservations",
            "Reservations by this router's role in them.",
            "role state",
            roles,
        )
        slas = rows("slas")
        for unit in ("packets", "bytes"):
            coloured = (
                (None, [row["name"], colour], row[unit][colour])
                for row in slas
                for colour in COLOURS
            )
            yield _family(
                f"sla_{unit}_total", f"Metered {unit}; green is in profile.", "sla colour", coloured
            )


async def serve_metrics(
    address: tuple[str, int], show: Show, refresh: Callable[[], Awaitable[None]]
) -> asyncio.Server:
    registry = CollectorRegistry()
    registry.register(_Collector(show))
    places = asyncio.Semaphore(_MOST_CONNECTIONS)

    async def answer(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        words = (await reader.readuntil(b"\r\n\r\n")).split(maxsplit=2)
        found = words[:1] == [b"GET"] and words[1:] and words[1].partition(b"?")[0] == b"/metrics"
        if found:
            await refresh()
        body = generate_latest(registry) if found else b"Try GET /metrics\n"
        head = (
            f"HTTP/1.1 {'200 OK' if found else '404 Not Found'}\r\nContent-Type: "
            f"{CONTENT_TYPE_LATEST}\r\n"
        )
        writer.write(
            f"{head}Content-Length: {len(body)}\r\nConnection: close\r\n\r\n".encode() + body
        )
        await writer.drain()

    async def connected(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with suppress(OSError, EOFError, asyncio.LimitOverrunError, asyncio.CancelledError):
            if not places.locked():
                async with places, asyncio.timeout(_TIMEOUT_S):
                    await answer(reader, writer)
        writer.close()

    try:
        return await asyncio.start_server(connected, *address)
    except OSError as error:
        raise QospfError(
            f"metrics: cannot listen on {address[0]} port {address[1]}: {error.strerror}"
        ) from None
