"""The words of FRR's two OSPF daemons, and how what each says of one thing is merged."""

import re
from typing import NamedTuple

from qospf.config.frr.lines import Line
from qospf.wire.address import IPV4, IPV6, Family
from qospf.wire.describe import Plain


class Dialect(NamedTuple):
    family: Family
    process: str  # after "router"
    ip: str  # starts the lines of addresses and static routes
    drain: str

    @property
    def ospf(self) -> str:
        """Starts an interface's lines."""
        return f"{self.ip} {self.process}"


OSPFD = Dialect(IPV4, "ospf", "ip", "max-metric router-lsa administrative")
OSPF6D = Dialect(IPV6, "ospf6", "ipv6", "stub-router administrative")


def swaps_protocol_id(version: str) -> bool:
    """Whether the ospf6d that this text names signs with RFC 7166's protocol ID in the wrong byte
    order, as FRR did before 9.1."""
    found = re.search(r"(\d{1,4})\.(\d{1,4})", version)
    return found is not None and (int(found[1]), int(found[2])) < (9, 1)


def differences(ospfd: Plain, ospf6d: Plain, defaults: Plain) -> list[str]:
    """Those keys of `defaults` on which the two disagree."""
    first, second = (
        defaults | {key: value for key, value in each.items() if value is not None}
        for each in (ospfd, ospf6d)
    )
    return [key for key in defaults if first[key] != second[key]]


def note_shared(line: Line | None, keys: list[str]) -> None:
    if line and keys:
        said = line.why_left
        start = f"{said}, " if said else "the families share these settings, and take OSPFv2's: "
        line.why_left = start + ", ".join(keys)
