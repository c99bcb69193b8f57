"""The state shared with the driver: its inputs to a router, and output that awaits collection."""

from qospf.protocol.host import Host, HostRoutes, HostTable
from qospf.protocol.output import Datagram, Event
from qospf.protocol.overload import Overload
from qospf.protocol.settings import RouterSettings
from qospf.protocol.timers import Clock


class Runtime:
    def __init__(
        self,
        settings: RouterSettings,
        now: float,
        epoch_s: float,
        cookie: bytes,
        beside: "Runtime | None" = None,
    ) -> None:
        self.cookie = cookie
        self.settings, self.router_id = settings, settings.router_id
        self.family = settings.family
        self.clock: Clock = beside.clock if beside else Clock(now)
        self.epoch_s = epoch_s  # the time since 1970 at which the clock stood at 0
        self.overload: Overload = beside.overload if beside else Overload()
        self.host = Host()
        self.host_routes: HostTable = HostRoutes()
        self.tracing = False
        self.datagrams: list[Datagram] = []
        self.events: list[Event] = []

    @property
    def now(self) -> float:
        return self.clock.now

    @property
    def wall_time_s(self) -> float:
        return self.epoch_s + self.clock.now

    def report(self, topic: str, text: str, *, warning: bool = False, **data: object) -> None:
        self.events.append(Event(topic, text, self.wall_time_s, data, warning))

    def trace(self, topic: str, text: str, **data: object) -> None:
        """For `qospf trace` and not for the log. Call it only while `tracing`."""
        self.events.append(Event(topic, text, self.wall_time_s, data, logged=False))
