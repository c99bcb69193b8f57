"""The last router of a path: it gathers a request's probes and picks one."""

from qospf.paths.guarantee import least_rate_bps, preference
from qospf.protocol.flows import gathering
from qospf.protocol.flows.courier import Courier
from qospf.protocol.flows.exits import Exits
from qospf.protocol.flows.gathering import Gatherer
from qospf.protocol.flows.holds import Holds
from qospf.protocol.flows.loose import is_in_last_domain
from qospf.protocol.flows.wording import about, needs_of, path_problem
from qospf.wire.signalling import MAX_TEXT, Finding, Probe, Purpose, Report, Reserve


class Egress:
    def __init__(self, courier: Courier, holds: Holds, exits: Exits) -> None:
        self._courier, self._holds, self._exits = courier, holds, exits
        self.gatherer = Gatherer(courier.area.clock, self._choose)

    def arrive(self, probe: Probe) -> None:
        if not self.gatherer.add(probe, probe):
            why = f"the last router is deciding {gathering.MAX_GATHERINGS} requests already"
            self._holds.fail(probe, len(probe.route) - 1, why)

    def _finding(self, probe: Probe) -> Finding:
        needs = needs_of(probe.service)
        names = self._courier.names(probe.route)
        if probe.outer and not is_in_last_domain(probe.outer):
            names.append("the next domain")
        problem = path_problem(probe.readings, names, needs)
        rate_bps = min(least_rate_bps(probe.readings, needs) or 0, 1 << 60)
        return Finding(
            probe.ticket.probe,
            probe.route,
            probe.readings,
            rate_bps,
            problem and problem[:MAX_TEXT],
        )

    def _choose(self, probes: list[Probe]) -> None:
        courier, needs = self._courier, needs_of(probes[0].service)
        probes.sort(
            key=lambda p: (
                preference(p.readings, sum(r.cost for r in p.readings), needs),
                p.ticket.probe,
            )
        )
        best, place = probes[0], len(probes[0].route) - 1
        chosen = self._finding(best)
        if courier.area.tracing:
            self._trace(probes)
        if best.outer:
            self._exits.arrive(best, tuple(map(self._finding, probes)))
            return
        if chosen.problem or best.purpose is Purpose.LOOK:
            courier.back(Report(best.ticket, best.route, tuple(map(self._finding, probes))), place)
            return
        message = Reserve(
            best.ticket,
            best.route,
            best.flow,
            best.service,
            chosen.rate_bps,
            best.lifetime_s,
            best.readings,
            unprotected=courier.unprotected(best, courier.name(courier.area.router_id)),
        )
        if not best.route[place].port or self._holds.admit(message, place):
            courier.back(message, place)

    def _trace(self, probes: list[Probe]) -> None:
        for probe in probes:
            problem, names = self._finding(probe).problem, self._courier.names(probe.route)
            won = probe is probes[0] and not problem
            if won and probe.outer:
                continue  # It has yet to win against the other macro-probes.
            verdict = "won" if won else f"lost: {problem or 'another is as short or shorter'}"
            data = about(probe) | {"won": won}
            self._courier.area.trace(
                "probe", f"probe {probe.ticket.probe} by {' > '.join(names)} {verdict}", **data
            )
