"""Runs one seed: builds the twins, applies the events, and waits for the checks after each."""

import os
import shutil
import signal
import tempfile
import time
from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from random import Random

from qospf.errors import QospfError
from tests.hosts import checks
from tests.hosts.differences import frr_may_be_stale, frr_may_fail, frr_takes_detours_to
from tests.hosts.events import events_of, involves_bird
from tests.hosts.frozen import check_backups, link_to_cut
from tests.hosts.network import BIRD
from tests.hosts.probes import Prober
from tests.hosts.scenario import describe, network_of
from tests.hosts.twin import Twin
from tests.support.commands import eventually

_POLL_S = 0.35
# A step passes once all is well and best effort has not moved for this long. It outlasts FRR's and
# BIRD's 1 s ticks, so that the state from before an event does not pass for the state after it.
_HOLD_S = 2.2
_BIRD_HOLD_S = 6  # BIRD originates an LSA at most every 5 s.
_KINDS_OF_FLOW = ({}, {"protocol": "any", "source_port": "1000-65000"}, {"partial": True})
_RESERVED_HOLD_S = 0.7  # A reservation is in place when its request returns.
# A step fails once its checks have failed for this long while best effort has not moved.
_QOS_PATIENCE_S = 10  # qospf has 1 s to repair, and the rest is for a loaded machine.
_ROUTING_PATIENCE_S = 25
_STALE_S = 12
_STEP_DEADLINE_S = 90
_SHOWN = 2


class Failure(Exception):
    pass


class ReferenceFailed(Exception):
    """The FRR twin itself has failed, so there is nothing to compare qospf with."""


def _report(complaints):
    lines = []
    for kind, count in Counter(each.kind for each in complaints).items():
        lines.append(f"{kind} ({count}):")
        texts = [each.text for each in complaints if each.kind == kind]
        lines += [f"  {line}" for text in texts[:_SHOWN] for line in text.splitlines()]
    return "\n".join(lines)


class Trial:
    def __init__(self, seed, options):
        self.options = options
        self.network = network_of(seed, options.without, options.family)
        self.steps = []
        self.counts = Counter()
        self._unreserved = [] if options.control else list(self.network.flows)
        self._settled_paths = {}
        self._started = time.monotonic()

    def run(self):
        """Returns what went wrong, or None."""
        for line in describe(self.network):
            self._say(line)
        with ExitStack() as stack:
            try:
                self._begin("the start")
                self._build(stack)
                self._play()
            except ReferenceFailed:
                self.counts["seeds ended by a fault of FRR's"] += 1
            except Failure as failure:
                report = self._explain(failure)
                self._keep(report)
                return report
            self._keep("passed")
        return None

    def _say(self, text):
        if self.options.verbose:
            print(f"{self.network.seed} {time.monotonic() - self._started:5.1f} {text}", flush=True)

    def _begin(self, step):
        self.steps.append(step)
        self._say(f"== {step}")

    def _keep(self, report):
        if self.options.keep:
            print(
                f"{report}\nKept until Ctrl-C: namespaces {self.name}-*, files in {self.folder}",
                flush=True,
            )
            signal.pause()

    def _build(self, stack):
        self.name = f"hosts{os.getpid()}"
        self.folder = Path(tempfile.mkdtemp(prefix=f"qospf-{self.name}-"))
        stack.callback(shutil.rmtree, self.folder)
        self.folder.chmod(0o755)  # FRR runs as a user of its own.
        tested = None if self.options.control else self.options.source
        self.twins = self.twin, self.reference = [
            Twin(self.network, f"{self.name}-{label}", self.folder / label, source)
            for label, source in (("qospf", tested), ("frr", None))
        ]
        for twin in self.twins:
            stack.callback(twin.remove)
            twin.build()
        deadline = time.monotonic() + _STEP_DEADLINE_S
        for daemons in [each for twin in self.twins for each in twin.daemons.values()]:
            while not daemons.is_prepared():
                self._check_daemons()
                if time.monotonic() > deadline:
                    raise Failure(f"zebra did not start on {daemons.router.name}")
                time.sleep(0.05)
            daemons.start()
        self.probers = [stack.enter_context(Prober(twin)) for twin in self.twins]

    def _play(self):
        has_bird = any(router.kind == BIRD for router in self.network.routers.values())
        self._settle(_BIRD_HOLD_S if has_bird else _HOLD_S, intact=True)
        self._reserve()
        for event in events_of(self.network, self.options.events):
            self._begin(event.text)
            for twin in self.twins:
                event.apply(twin)
            hold_s = _BIRD_HOLD_S if involves_bird(self.network, event) else _HOLD_S
            self._settle(hold_s, damaged=event.damaged)
            self._reserve()
            self.counts[f"{self.network.family.label} events"] += 1
        self._try_backups(_BIRD_HOLD_S if has_bird else _HOLD_S)

    def _try_backups(self, hold_s):
        segment = link_to_cut(self.network, Random(self.network.seed))
        seats = [self.twin.daemons[seat.name] for seat in self.network.seats()]
        if self.options.control or not segment or "protection" not in seats[0].client.status():
            return
        self._begin(f"{segment.name} fails while all daemons are stopped")
        for seat in seats:
            try:
                eventually(lambda seat=seat: seat.client.status(**seat.of_family)["settled"])
            except AssertionError:
                raise Failure(f"{seat.router.name} never says that it has settled") from None
        if complaints := list(check_backups(self.twin, self.probers[0], segment, self.counts)):
            raise Failure(_report(complaints))
        self._settle(hold_s)

    def _reserve(self):
        """Requests the flows not yet reserved, so a refused flow is retried after every event."""
        made = []
        for flow in self._unreserved:
            options = {"source": self.network.spelt(flow.source)} if flow.source else {}
            options |= _KINDS_OF_FLOW[(self.network.seed + flow.port) % len(_KINDS_OF_FLOW)]
            options["both_ways"] = bool(flow.source and "protocol" in options)
            destination = self.network.spelt(flow.destination)
            try:
                row = self.twin.daemons[flow.ingress].client.reserve(
                    destination, "2mbit", port=flow.port, max_packet=1400, **options
                )
            except QospfError as error:
                self.counts["refusals"] += 1
                self._say(f"flow {flow.port} is refused: {error}")
            else:
                self._say(f"flow {flow.port} takes {' '.join(row['path_names'])}")
                made.append(flow)
        if made:
            self._unreserved = [flow for flow in self._unreserved if flow not in made]
            self.counts["reservations"] += len(made)
            self._begin(f"reserving {', '.join(str(flow.port) for flow in made)}")
            self._settle(_RESERVED_HOLD_S)

    def _check_daemons(self):
        for twin in self.twins:
            for name, daemons in twin.daemons.items():
                if trouble := daemons.trouble():
                    raise Failure(f"{name} in the {twin.label} twin: {trouble}")

    def _poll(self, intact, damaged):
        """Sends one round of packets. Returns the complaints about routing, those about QoS, best
        effort's paths in both twins, and all paths in the qospf twin."""
        self._check_daemons()
        if routing := [each for twin in self.twins for each in checks.check_adjacencies(twin)]:
            return routing, [], None, {}
        plain = checks.best_effort_probes(self.network)
        paths = self.probers[0].paths(plain + checks.qos_probes(self.network))
        wanted = self.probers[1].paths(plain)
        routing += checks.check_reference(self.network, wanted, intact=intact)
        by_any_path = frr_takes_detours_to(self.network)
        routing += checks.check_best_effort(self.twin, self.reference, paths, wanted, by_any_path)
        qos = list(checks.check_qos(self.network, paths))
        if damaged:
            qos += checks.check_repair(damaged, self._settled_paths, paths)
        return routing, qos, [(paths[probe], wanted[probe]) for probe in plain], paths

    def _settle(self, hold_s, *, intact=False, damaged=None):
        started = since = time.monotonic()
        before, last_complaints = None, []
        may_be_stale = frr_may_be_stale(self.network)
        while True:
            routing, qos, best_effort, paths = self._poll(intact, damaged)
            now = time.monotonic()
            if (state := (bool(routing), bool(qos), best_effort)) != before:
                before, since = state, now
                self._say(dict(Counter(each.kind for each in routing + qos)) or "all is well")
            last_complaints = routing + qos or last_complaints
            if not routing and not qos and now - since >= hold_s:
                self._settled_paths = paths
                self.counts.update(checks.count_detours(paths))
                self.counts["deliveries"] += sum(path.arrived for path in paths.values())
                return
            if routing and best_effort and may_be_stale and now - since > _STALE_S:
                may_be_stale = False
                self.counts["fresh starts of ospf6d"] += 1
                for daemons in (each for twin in self.twins for each in twin.daemons.values()):
                    daemons.start_afresh()
            if (routing or qos) and now - since > (
                _ROUTING_PATIENCE_S if routing else _QOS_PATIENCE_S
            ):
                kinds = {each.kind for each in routing + qos}
                if kinds == {checks.FRR_FAILS} and frr_may_fail(self.network):
                    raise ReferenceFailed
                raise Failure(_report(routing + qos))
            if now - started > _STEP_DEADLINE_S:
                raise Failure(f"it never settled; last seen:\n{_report(last_complaints)}")
            time.sleep(_POLL_S)

    def _explain(self, failure):
        lines = [f"{self.network.family.label}, features: {' '.join(self.network.features)}"]
        lines += [f"passed: {step}" for step in self.steps[:-1]]
        lines += [f"FAILED after: {self.steps[-1]}", *str(failure).splitlines()]
        for flow in self.network.flows:
            if f"flow {flow.port} " in str(failure) and flow not in self._unreserved:
                lines.append(f"{flow}: {self._reservation(flow)}")
        return "\n".join(lines)

    def _reservation(self, flow):
        for row in self.twin.daemons[flow.ingress].client.reservations():
            if row["port"] == flow.port:
                return f"{row['state']} on {' '.join(row['path_names'])}; {row['problem']}"
        return "not reserved"
