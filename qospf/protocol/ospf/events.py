"""What the speaker tells the parts above it, as it happens."""

from msgspec import Struct

from qospf.lsdb.database import Change, Entry


class LsaChanged(Struct, frozen=True, gc=False):
    """It says something else than the instance that it has replaced."""

    entry: Entry
    replaced: Entry | None
    change: Change


class LinksChanged(Struct, frozen=True):
    """Our own interfaces or adjacencies have."""

    grew: bool  # Nothing was lost.


class TwoWayChanged(Struct, frozen=True):
    """A neighbour has begun or ceased to hear us. On a LAN that is enough to forward to it."""

    grew: bool
    on_lan: bool


class UnreservedChanged(Struct, frozen=True):
    """The bandwidth that we advertise for a link has."""


OspfEvent = LsaChanged | LinksChanged | TwoWayChanged | UnreservedChanged
