"""An nftables table that is always replaced whole, by one script."""

from qospf.fib.nft_outline import Outline, outline_of
from qospf.fib.nft_syntax import SYNTAX
from qospf.fib.nftables import Nftables, remove_table
from qospf.wire.address import IPV4, Family

_UNKNOWN = Outline(-1, -1, -1)


class ScriptedTable:
    def __init__(self, nftables: Nftables, name: str, family: Family = IPV4) -> None:
        self._nftables, self.name, self.kind = nftables, name, SYNTAX[family].ip
        self._is_set = False  # Until `set` is called, any such table is an earlier daemon's.
        self._installed: Outline | None = None
        self.body: list[str] | None = None

    def set(self, body: list[str] | None) -> None:
        """Installs the table if `body` has changed. None removes the table."""
        was_set, self._is_set = self._is_set, True
        if body != self.body or (not was_set and self._outline()):
            self.body = body
            self.install()

    def install(self) -> None:
        if not self._is_set:
            return
        self._installed = _UNKNOWN
        made = [] if self.body is None else [f"table {self.kind} {self.name} {{", *self.body, "}\n"]
        self._nftables.run(remove_table(self.name, self.kind) + "\n".join(made))
        self._installed = self._outline()

    def is_damaged(self) -> bool:
        return self._is_set and self._outline() != self._installed

    def _outline(self) -> Outline | None:
        return outline_of(self._nftables.netlink, self.name, self.kind)
