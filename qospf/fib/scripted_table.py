"""An nftables table that one script makes whole."""

from qospf.fib.nftables import Nftables, remove_table

_MOST_LISTINGS = 5


class ScriptedTable:
    def __init__(self, nftables: Nftables, name: str) -> None:
        self._nftables, self.name = nftables, name
        self._is_set = False  # Until then what is there is an earlier daemon's.
        self._lines = 0  # of its listing, once it was installed
        self.body: list[str] | None = None

    def set(self, body: list[str] | None) -> None:
        """With None there is to be no such table."""
        was_set, self._is_set = self._is_set, True
        if body != self.body or (not was_set and self._count_lines()):
            self.body = body
            self.install()

    def install(self) -> None:
        if not self._is_set:
            return
        self._lines = -1
        made = [] if self.body is None else [f"table ip {self.name} {{", *self.body, "}\n"]
        self._nftables.run(remove_table(self.name) + "\n".join(made))
        self._lines = self._count_lines()

    def is_damaged(self) -> bool:
        return self._is_set and self._count_lines() != self._lines

    def _count_lines(self) -> int:
        """Not the text itself, in which links go by their names. libnftables may list a chain twice
        if another program commits meanwhile, so a count holds only once it is repeated."""
        counts = list[int]()
        while len(counts) < _MOST_LISTINGS and len(set(counts)) == len(counts):
            counts.append((self._nftables.listing(f"table ip {self.name}") or "").count("\n"))
        return counts[-1]
