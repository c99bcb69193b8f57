"""An nftables table whose named counters are polled."""

from collections import Counter
from collections.abc import Mapping
from typing import Generic, TypeVar

from qospf.fib.nftables import Nftables
from qospf.fib.scripted_table import ScriptedTable
from qospf.wire.address import Family

Key = TypeVar("Key")

_FRAME_HEADER_BYTES = 14  # Queues count these too.


class CountingTable(ScriptedTable, Generic[Key]):
    def __init__(self, nftables: Nftables, name: str, family: Family) -> None:
        super().__init__(nftables, name, family)
        self._keys: Mapping[str, Key] = {}
        self._last_bytes: dict[str, int] = {}
        self._unreported = Counter[Key]()

    def count(self, body: list[str] | None, keys: Mapping[str, Key]) -> None:
        """Sets the table's body. `keys` maps each counter's name to what it counts."""
        if (body, keys) != (self.body, self._keys):
            self._read()
        self._keys = keys
        self.set(body)

    def install(self) -> None:
        self._last_bytes = {}
        super().install()

    def take(self) -> Counter[Key]:
        """The bytes counted for each key since the last call."""
        self._read()
        counts, self._unreported = self._unreported, Counter()
        return counts

    def _read(self) -> None:
        if self.body is None:
            return
        for name, (packets, size) in self._nftables.counters(self.name, self.kind).items():
            total = size + _FRAME_HEADER_BYTES * packets
            if name in self._keys and (new := total - self._last_bytes.get(name, 0)) > 0:
                self._unreported[self._keys[name]] += new
            self._last_bytes[name] = total
