"""Makes and keeps the reservations that the configuration lists, and releases removed ones."""

from msgspec.structs import replace

from qospf.protocol.ospf.instance import Instance
from qospf.protocol.reservation_entry import ReservationEntry
from qospf.protocol.reservations.ingress import Ingress
from qospf.protocol.reservations.requests import Origin, Refusal, Request, Reservation, request_for
from qospf.protocol.routing.computation import Routing
from qospf.protocol.timers import Timer

_SEARCHING_S = 1

_Wanted = tuple[ReservationEntry, Request, Reservation | None]


def _can_become(old: Request, new: Request) -> bool:
    """Whether `old` can be modified into `new`, so that the flow is never unprotected."""
    kinds = (
        (each.flow, each.service.priority, each.service.back_bps is None) for each in (old, new)
    )
    return len(set(kinds)) == 1


class ConfiguredReservations:
    def __init__(
        self,
        ospf: Instance,
        routing: Routing,
        ingress: Ingress,
        beside: "ConfiguredReservations | None",
    ) -> None:
        self._ospf, self._routing, self._ingress = ospf, routing, ingress
        self._families: list[ConfiguredReservations] = beside._families if beside else []
        self._families.append(self)
        self._requests: dict[ReservationEntry, Request] = {}  # as their names were last resolved
        self.problems: dict[ReservationEntry, str] = {}
        self._timer = Timer(ospf.clock, self._follow)
        self.review()

    def review(self) -> None:
        """Call it after a change of the settings or of the topology."""
        if self._ospf.settings.reservation_entries or self._requests:
            self._timer.soon()

    def review_inherited(self) -> None:
        """Call it after a graceful restart: the previous daemon may have had other entries."""
        self._timer.soon()

    def _follow(self) -> None:
        """Releases in both families first, as an entry may take another's name or bandwidth."""
        running = (
            each
            for each in self._families
            if not (each._ospf.restarting or each._ingress.is_suspended)
        )
        for each, wanted in [(each, each._release_removed()) for each in running]:
            each._hold_all(wanted)

    def _release_removed(self) -> list[_Wanted]:
        ingress, settings = self._ingress, self._ospf.settings
        before, self._requests, self.problems = self._requests, {}, {}
        for entry in settings.reservation_entries:
            if entry.family is not settings.family:
                continue
            if request := self._request(entry, before.get(entry)):
                self._requests[entry] = request
        now_s = self._ospf.runtime.wall_time_s
        wanted = {
            request.flow: (entry, request)
            for entry, request in self._requests.items()
            if request.until_s is None or now_s < request.until_s
        }
        kept = {}
        for each in list(ingress.reservations.values()):
            if each.origin is Origin.CONFIGURATION:
                _, request = wanted.get(each.request.flow, (None, None))
                if request and _can_become(each.request, request):
                    kept[request.flow] = each
                else:
                    ingress.release(each.number)
        flows_by_name = {request.name: flow for flow, (_, request) in wanted.items()}
        for flow, each in kept.items():  # Drop old names first, as two may swap theirs.
            if each.request.name and flows_by_name.get(each.request.name) != flow:
                ingress.drop_name(each.number)
        return [(entry, request, kept.get(flow)) for flow, (entry, request) in wanted.items()]

    def _hold_all(self, wanted: list[_Wanted]) -> None:
        for entry, request, reservation in wanted:
            try:
                self._hold(request, reservation)
            except Refusal as refusal:
                self.problems[entry] = str(refusal)
        if self.problems:
            self._timer.soon(self._ospf.settings.reservations.refresh_s)

    def _request(self, entry: ReservationEntry, before: Request | None) -> Request | None:
        """Resolves the entry's router names. A router that is unreachable for now keeps the address
        that it had `before`."""
        snapshot, runtime = self._routing.snapshot, self._ospf.runtime
        try:
            names = entry.destination_name, entry.source_name
            resolved = entry.with_addresses(*(snapshot.address_of(n) if n else None for n in names))
        except ValueError as error:
            if before is None:
                self.problems[entry] = str(error)
            return before
        request = request_for(resolved, runtime.settings.reservations, runtime.wall_time_s)
        return replace(request, until_s=before.until_s) if before else request

    def _hold(self, request: Request, reservation: Reservation | None) -> None:
        if reservation is None:
            self._ingress.keep(request, Origin.CONFIGURATION)
        elif request == reservation.request and reservation.modification is None:
            reservation.refusal = None
        else:  # The modification is retried periodically until it succeeds.
            refresh_s = self._ospf.settings.reservations.refresh_s
            self._timer.soon(_SEARCHING_S if reservation.search else refresh_s)
            if reservation.search is None:
                self._ingress.modify(reservation.number, request)
