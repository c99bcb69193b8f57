"""Records which parts of the kernel's state cannot be installed or repaired, and why."""

import logging
from collections.abc import Callable
from typing import NamedTuple

from qospf.errors import QospfError
from qospf.wire.address import IPV4, IPV6, Family

log = logging.getLogger(__name__)


def table_part(table: str, family: Family = IPV4) -> str:
    return f"the nftables table {'ip6 ' * (family is IPV6)}{table}"


class Repairable(NamedTuple):
    """One of our nftables tables."""

    is_damaged: Callable[[], object]
    install: Callable[[], object]


class Failures(dict[str, str]):
    def attempt(self, part: str, action: Callable[[], object]) -> bool:
        try:
            action()
        except (OSError, QospfError) as error:
            if part not in self:
                log.warning("cannot put %s in place: %s", part, error)
            self[part] = str(error)
            return False
        return True

    def repair(self, part: str, action: Callable[[], object], wrong: str) -> None:
        if self.attempt(part, action):
            self.pop(part, None)
            log.warning("repaired %s, as %s", part, wrong)

    def repair_table(self, part: str, table: Repairable, *, touched: bool, suspect: bool) -> None:
        if touched or part in self or (suspect and table.is_damaged()):
            self.repair(part, table.install, "it was missing or changed")

    def first_of(self, *parts: str) -> str | None:
        failed = (part for part in parts if part in self)
        return next((f"{part} cannot be put in place: {self[part]}" for part in failed), None)
