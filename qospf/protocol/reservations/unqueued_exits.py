"""The flows that end here and leave by a link without our queues, such as an uplink.

Nothing is admitted for them, but their ingress must still hear at once when their route is gone.
No LSA need tell it, as when we announce a default route `always`.
"""

from functools import partial

from qospf.protocol.ospf.instance import Instance
from qospf.protocol.reservations.admission import MAX_FLOWS, AdmissionControl
from qospf.protocol.reservations.bystanders import last_place
from qospf.protocol.timers import Timer
from qospf.wire.signalling import PathId, Reserve


class UnqueuedExits:
    def __init__(self, ospf: Instance, admission: AdmissionControl) -> None:
        self._ospf, self._admission = ospf, admission
        self.by_path: dict[PathId, tuple[Reserve, Timer]] = {}  # with their expiry

    def watch(self, message: Reserve) -> None:
        """Call it when any flow that ends here is reserved or refreshed."""
        path_id, last = message.path_id, message.route[last_place(message.route)]
        if last.port or message.flow.destination in self._ospf.own_addresses:
            self.release(path_id)
            return
        known = self.by_path.get(path_id)
        if known or len(self.by_path) < MAX_FLOWS:  # Beyond that, a flow's next refresh tells.
            expiry = known[1] if known else Timer(self._ospf.clock, partial(self.release, path_id))
            expiry.start(message.lifetime_s)
            self.by_path[path_id] = message, expiry

    def release(self, path_id: PathId) -> None:
        if known := self.by_path.pop(path_id, None):
            known[1].stop()

    def review(self) -> None:
        for message in self.messages():
            place = last_place(message.route)
            if why := self._admission.objection(message, place, None):
                self.release(message.path_id)
                self._admission.fail(message, place, why)

    def messages(self) -> list[Reserve]:
        return [message for message, _ in self.by_path.values()]
