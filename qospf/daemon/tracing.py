"""Events for `qospf trace`. The daemon never waits for a slow reader, which loses events."""

import asyncio
from collections.abc import AsyncGenerator, Collection
from contextlib import suppress

from qospf.control.rows import TRACE_KINDS, TraceRow
from qospf.daemon.families import Routers, labelled, tagged
from qospf.errors import InputError, QospfError
from qospf.protocol.output import Event
from qospf.wire.address import IPV4, Family, format_address

MAX_READERS = 32
MAX_BACKLOG = 10_000
_HEARTBEAT_S = 1  # An empty reply shows whether the reader is still there.


class _Reader:
    def __init__(
        self, kinds: Collection[str], reservation: str | None, families: Collection[Family]
    ) -> None:
        self.kinds, self.reservation, self.families = kinds, reservation, families
        self.backlog: list[TraceRow] = []
        self.lost = 0
        self.has_rows = asyncio.Event()


class Tracer:
    def __init__(self, routers: Routers) -> None:
        self._routers, self._router = routers, routers[IPV4]
        self._readers: list[_Reader] = []

    def _row(self, kind: str, text: str, time_s: float, data: dict[str, object]) -> TraceRow:
        who = format_address(self._router.router_id)
        return {
            "time": time_s,
            "router_id": who,
            "hostname": self._router.settings.hostname,
            "kind": kind,
            "text": text,
            "data": data,
        }

    def publish(self, event: Event, family: Family) -> None:
        kind = "warning" if event.warning else event.topic.partition(" ")[0]
        for reader in self._readers:
            wanted = family in reader.families and (not reader.kinds or kind in reader.kinds)
            if wanted and reader.reservation in (None, event.data.get("reservation")):
                if len(reader.backlog) < MAX_BACKLOG:
                    row = self._row(kind, labelled(event.text, family), event.time_s, event.data)
                    reader.backlog.append(tagged(row, family))
                else:
                    reader.lost += 1
                reader.has_rows.set()

    def _follow_readers(self) -> None:
        for family, router in self._routers.items():
            router.set_tracing(tracing=any(family in each.families for each in self._readers))

    async def follow(
        self, kinds: Collection[str], reservation: str | None, families: Collection[Family]
    ) -> AsyncGenerator[list[TraceRow], None]:
        if unknown := set(kinds) - set(TRACE_KINDS):
            raise InputError(
                f"there are no events of the kind {min(unknown)!r}; use {', '.join(TRACE_KINDS)}"
            )
        if len(self._readers) >= MAX_READERS:
            raise QospfError(
                f"{MAX_READERS} readers follow this router's events already, which is the limit; "
                "stop another 'qospf trace'"
            )
        self._readers.append(reader := _Reader(kinds, reservation, families))
        self._follow_readers()
        try:
            while True:
                rows, reader.backlog = reader.backlog, []
                if reader.lost:
                    text = f"{reader.lost} events were lost, as they were not read in time"
                    rows.append(
                        self._row(
                            "lost", text, self._router.runtime.wall_time_s, {"count": reader.lost}
                        )
                    )
                reader.lost = 0
                reader.has_rows.clear()
                yield rows
                with suppress(TimeoutError):
                    await asyncio.wait_for(reader.has_rows.wait(), _HEARTBEAT_S)
        finally:
            self._readers.remove(reader)
            self._follow_readers()
