"""What the parts above the speaker want originated, as plain data."""

from collections.abc import Mapping
from typing import NamedTuple

from qospf.wire.address import Prefix
from qospf.wire.bodies import Body
from qospf.wire.exemptions import Exemption
from qospf.wire.lsa import LsaKey


class External(NamedTuple):
    metric: int
    metric_type: int = 2
    forwarding_address: int = 0
    tag: int = 0


class Announcements(NamedTuple):
    externals: Mapping[str, Mapping[Prefix, External]] = {}  # by where they come from
    opaque_lsas: Mapping[LsaKey, Body] = {}
    exemptions: tuple[Exemption, ...] = ()
    drained: bool = False
