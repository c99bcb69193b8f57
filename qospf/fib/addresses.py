"""Reads a link's addresses, and parses addresses as pyroute2 gives them."""

import socket
from typing import NamedTuple

from pyroute2.netlink import NLM_F_DUMP, rtnl
from pyroute2.netlink.rtnl.ifaddrmsg import (
    IFA_F_DADFAILED,
    IFA_F_TEMPORARY,
    IFA_F_TENTATIVE,
    ifaddrmsg,
)

from qospf.fib.codec import Message, decode, encode, fixed_header, request
from qospf.fib.netlink import Netlink, is_already_gone
from qospf.protocol.link import LinkAddress
from qospf.wire.address import IPV4, IPV6, IPV6_BIT, NOT_UNICAST, Family

SOCKET_FAMILIES: dict[Family, int] = {IPV4: socket.AF_INET, IPV6: socket.AF_INET6}

_HEADER = fixed_header(ifaddrmsg, "family", "index")


class Addresses(NamedTuple):
    usable: tuple[LinkAddress, ...] = ()
    unready: tuple[tuple[int, str], ...] = ()  # each with its state of duplicate address detection


def address_in(text: str | None) -> int:
    """Parses an address as pyroute2 gives it. `ipaddress` would take ten times as long."""
    if text and ":" in text:
        return IPV6_BIT | int.from_bytes(socket.inet_pton(socket.AF_INET6, text))
    return int.from_bytes(socket.inet_aton(text)) if text else 0


def local_address(message: Message) -> int:
    """IPv6 gives IFA_LOCAL only for an address that has a peer."""
    return address_in(message.get_attr("IFA_LOCAL") or message.get_attr("IFA_ADDRESS"))


def _link_address(message: Message) -> LinkAddress:
    local = local_address(message)
    peer = address_in(message.get_attr("IFA_ADDRESS")) or local
    return LinkAddress(local, message["prefixlen"], None if peer == local else peer)


def _ipv4(messages: list[Message]) -> Addresses:
    # The kernel lists link-local addresses first, but OSPF should run on a global one.
    messages.sort(key=lambda each: each["scope"] == rtnl.rt_scope["link"])
    return Addresses(tuple(each for each in map(_link_address, messages) if each[0] >> 24 != 127))


def _ipv6(messages: list[Message]) -> Addresses:
    """The oldest come first, so that a new address does not displace the one that OSPF runs on.
    Temporary addresses (RFC 8981) are left out, as they are meant to stay private."""
    messages.sort(key=lambda each: (each.get_attr("IFA_CACHEINFO")["cstamp"], local_address(each)))
    usable, unready = [], []
    for message in messages:
        address, flags = _link_address(message), message["flags"]
        if flags & IFA_F_TEMPORARY or any(each.holds(address.local) for each in NOT_UNICAST):
            continue
        if flags & (IFA_F_TENTATIVE | IFA_F_DADFAILED):
            unready.append((address.local, "dadfailed" if flags & IFA_F_DADFAILED else "tentative"))
        else:
            usable.append(address)
    return Addresses(tuple(usable), tuple(unready))


def read_addresses(netlink: Netlink, index: int, family: Family) -> Addresses:
    number = SOCKET_FAMILIES[family]
    asked = request(ifaddrmsg, rtnl.RTM_GETADDR, NLM_F_DUMP, family=number, index=index)
    try:
        listed = netlink.dump(encode(asked))
    except OSError as error:
        if is_already_gone(error):
            return Addresses()
        raise
    own = (decode(ifaddrmsg, e) for e in listed if _HEADER.unpack_from(e) == (number, index))
    reachable = [each for each in own if each["scope"] != rtnl.rt_scope["host"]]
    return _ipv6(reachable) if family is IPV6 else _ipv4(reachable)
