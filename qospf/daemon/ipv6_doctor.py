"""The findings of `qospf doctor` about a link's IPv6 addresses, which only the kernel knows."""

from collections.abc import Iterator

from qospf.control.rows import FindingRow
from qospf.daemon.findings import problem
from qospf.fib.links import Links
from qospf.fib.sysctls import why_no_ipv6
from qospf.protocol.link import Link
from qospf.wire.address import format_address, is_ipv6_link_local


def why_no_address(links: Links, link: Link) -> list[FindingRow] | None:
    """Why OSPFv3 cannot start on a link, or None if the kernel does not say."""
    if why := why_no_ipv6(link.name):
        return [problem(link.name, why, "change that, or set ipv6 = false on this interface")]
    unready = [each for each in links.unready(link.index) if is_ipv6_link_local(each[0])]
    advice = "OSPFv3 starts when duplicate address detection is over, which takes about 2 s"
    tentative = [
        problem(link.name, f"its address {format_address(address)} is still tentative", advice)
        for address, state in unready
        if state == "tentative"
    ]
    return tentative if unready else None  # `duplicate_addresses` reports the others.


def duplicate_addresses(links: Links, link: Link) -> Iterator[FindingRow]:
    for address, state in links.unready(link.index):
        if state == "dadfailed":
            text = f"its address {format_address(address)} is a duplicate, and cannot be used"
            advice = "another node on the link has that address; change one of the two"
            yield problem(link.name, text, advice)
