"""Which value of a packet's mark stands for each class, and for each next hop of reserved flows."""

from msgspec import Struct

from qospf.fib.state import MAX_FLOW_SLOTS

Classes = tuple[tuple[int, ...], ...]  # the DSCPs of each

_ROOMY_BITS = 8  # With these a class's mark is its DSCP, and so stays as other classes come and go.
_DSCPS = 64


class Marks(Struct, frozen=True):
    mask: int
    classes: Classes = ()

    @property
    def fit(self) -> bool:
        return self.flow_slots > 0

    @property
    def flow_slots(self) -> int:
        return min(MAX_FLOW_SLOTS, (1 << self.mask.bit_count()) - self._first_flow_code)

    @property
    def _roomy(self) -> bool:
        return self.mask.bit_count() >= _ROOMY_BITS

    @property
    def _first_flow_code(self) -> int:
        return _DSCPS if self._roomy else len(self.classes) + 1

    def of_class(self, dscps: tuple[int, ...]) -> int:
        return self._spread(min(dscps) if self._roomy else self.classes.index(dscps) + 1)

    def of_flow(self, slot: int) -> int:
        return self._spread(self._first_flow_code + slot)

    def _spread(self, code: int) -> int:
        """Over the mask's bits, which need not be next to each other."""
        bits = (1 << place for place in range(32) if self.mask >> place & 1)
        return sum(bit for place, bit in enumerate(bits) if code >> place & 1)
