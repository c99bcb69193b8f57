"""A reservation as a user gives it, in a configuration or a command."""

from typing import NamedTuple

from qospf.wire.address import Family, Prefix
from qospf.wire.flow import Selector
from qospf.wire.signalling import Service


class ReservationEntry(NamedTuple):
    selector: Selector
    service: Service
    algorithm: str | None = None  # by default the router's
    approximate: bool = False
    name: str | None = None
    duration_s: float | None = None
    # Routers' names that stand for the selector's destination and source, until they are resolved.
    destination_name: str | None = None
    source_name: str | None = None

    @property
    def family(self) -> Family:
        return self.selector.destination.family

    @property
    def packets(self) -> tuple[Selector, str | None, str | None]:
        return self.selector, self.destination_name, self.source_name

    def with_addresses(self, destination: int | None, source: int | None) -> "ReservationEntry":
        """The entry with these addresses in place of its router names."""
        selector = self.selector
        if destination is not None:
            selector = selector._replace(destination=Prefix.host(destination))
        if source is not None:
            selector = selector._replace(source=Prefix.host(source))
        return self._replace(selector=selector, destination_name=None, source_name=None)
