"""The kernel's links and their addresses: read once, and then followed by events."""

import ctypes
import fcntl
import os
import socket
from collections.abc import Callable
from struct import Struct
from typing import Any, NamedTuple

from msgspec.structs import replace
from pyroute2.netlink import NLM_F_CREATE, NLM_F_DUMP, NLM_F_EXCL, rtnl
from pyroute2.netlink.rtnl import ifinfmsg as iff
from pyroute2.netlink.rtnl.ifaddrmsg import ifaddrmsg
from pyroute2.netlink.rtnl.ifinfmsg import ifinfmsg

from qospf.fib.codec import Message, attributes, decode, encode, fixed_header, nested, request
from qospf.fib.netlink import Netlink, is_already_gone
from qospf.fib.state import SHAPER_NAME
from qospf.protocol.link import Link, LinkAddress
from qospf.wire.address import IPV4, NOT_UNICAST, Family, Prefix
from qospf.wire.exemptions import ALL_PORTS, ANYWHERE, Exemption

LINK_EVENTS = (rtnl.RTM_NEWLINK, rtnl.RTM_DELLINK, rtnl.RTM_NEWADDR, rtnl.RTM_DELADDR)
LINK_HEADER = fixed_header(ifinfmsg, "family", "index", "flags")

_ADDRESS_HEADER = fixed_header(ifaddrmsg, "index")
_USABLE = iff.IFF_UP | iff.IFF_RUNNING | iff.IFF_LOWER_UP
_SKIP_STATISTICS = 8
_LIST_LINKS = encode(
    request(ifinfmsg, rtnl.RTM_GETLINK, NLM_F_DUMP, [("IFLA_EXT_MASK", _SKIP_STATISTICS)])
)
_MADE_UP_SPEEDS = ("tun",)  # Taps are of that kind too. Older kernels say 10 Mb/s for them.

_SIOCETHTOOL, _ETHTOOL_GSET = 0x8946, 1
_ETHTOOL_COMMAND = Struct("=I8xH14xH14x")  # struct ethtool_cmd: cmd, speed and speed_hi
_IFREQ = Struct("16sP16x")


class _Tunnel(NamedTuple):
    protocol: int  # of its outer packets
    prefix: str  # of its attributes' names
    remote: str = "REMOTE"


_GRE = _Tunnel(socket.IPPROTO_GRE, "IFLA_GRE_")
_TUNNELS = {
    "vxlan": _Tunnel(socket.IPPROTO_UDP, "IFLA_VXLAN_", remote="GROUP"),
    "geneve": _Tunnel(socket.IPPROTO_UDP, "IFLA_GENEVE_"),
    "ipip": _Tunnel(socket.IPPROTO_IPIP, "IFLA_IPIP_"),
    "gre": _GRE,
    "gretap": _GRE,
}
_OTHER_TUNNELS = ("wireguard", "vti", "xfrm")  # The kernel does not describe their outer packets.


def address_in(text: str | None) -> int:
    """Parses an address as pyroute2 gives it. `ipaddress` would take ten times as long."""
    return int.from_bytes(socket.inet_aton(text)) if text else 0


def _outer_packets(tunnel: _Tunnel, data: Message) -> Exemption | None:
    def value(name: str) -> Any:
        return data.get_attr(tunnel.prefix + name)

    def end(name: str) -> Prefix:
        address = address_in(value(name))
        return ANYWHERE if any(p.holds(address) for p in NOT_UNICAST) else Prefix(address, 32)

    if not (data and value("TOS")):
        return None
    ports = (port, port) if (port := value("PORT")) else ALL_PORTS
    return Exemption(end(tunnel.remote), end("LOCAL"), tunnel.protocol, ports)


def _decode_link(data: bytes) -> tuple[Link, bool] | None:
    """The link without its addresses and speed, and whether the speed that it reports is real."""
    found = attributes(message := decode(ifinfmsg, data))
    if "IFLA_MTU" not in found:  # A wireless driver's own events.
        return None
    info: Message = found["IFLA_LINKINFO"].value if "IFLA_LINKINFO" in found else None
    kind = info.get_attr("IFLA_INFO_KIND") if info else ""
    tunnel = _TUNNELS.get(kind)
    link = Link(
        message["index"],
        os.fsdecode(found["IFLA_IFNAME"].value),
        (),
        running=message["flags"] & _USABLE == _USABLE,
        mtu=found["IFLA_MTU"].value,
        loopback=bool(message["flags"] & iff.IFF_LOOPBACK),
        point_to_point=bool(message["flags"] & iff.IFF_POINTOPOINT),
        is_tunnel=tunnel is not None or kind in _OTHER_TUNNELS,
        tunnel=tunnel and _outer_packets(tunnel, info.get_attr("IFLA_INFO_DATA")),
    )
    return link, kind not in _MADE_UP_SPEEDS


def _speed_bps(netlink: Netlink, name: str) -> int | None:
    # Not from /sys, which shows the namespace of whoever mounted it.
    command = ctypes.create_string_buffer(_ETHTOOL_COMMAND.pack(_ETHTOOL_GSET, 0, 0))
    asked = _IFREQ.pack(os.fsencode(name), ctypes.addressof(command))
    try:
        fcntl.ioctl(netlink.socket, _SIOCETHTOOL, asked)  # Any socket will do: netdevice(7).
    except OSError:
        return None
    _, low, high = _ETHTOOL_COMMAND.unpack_from(command.raw)
    speed_mbps: int = high << 16 | low
    return None if speed_mbps in (0, 0xFFFF, 0xFFFFFFFF) else speed_mbps * 1_000_000


def read_addresses(netlink: Netlink, index: int) -> tuple[LinkAddress, ...]:
    asked = request(ifaddrmsg, rtnl.RTM_GETADDR, NLM_F_DUMP, family=socket.AF_INET, index=index)
    try:
        listed = netlink.dump(encode(asked))
    except OSError as error:
        if is_already_gone(error):
            return ()
        raise
    own = [
        decode(ifaddrmsg, each) for each in listed if _ADDRESS_HEADER.unpack_from(each)[0] == index
    ]
    found = []
    # The kernel lists link-local addresses first, but OSPF should run on a global one.
    for message in sorted(own, key=lambda each: each["scope"] == rtnl.rt_scope["link"]):
        local = address_in(message.get_attr("IFA_LOCAL"))
        peer = address_in(message.get_attr("IFA_ADDRESS")) or local
        if message["scope"] != rtnl.rt_scope["host"] and local >> 24 != 127:
            found.append(LinkAddress(local, message["prefixlen"], None if peer == local else peer))
    return tuple(found)


def read_running(netlink: Netlink) -> set[int]:
    """The links that have carrier."""
    headers = map(LINK_HEADER.unpack_from, netlink.dump(_LIST_LINKS))
    return {index for _, index, flags in headers if flags & _USABLE == _USABLE}


class Links:
    """The cached links. Addresses and speeds are read only for those that `select` returns."""

    def __init__(self, netlink: Netlink) -> None:
        self._netlink = netlink
        self._links: dict[int, tuple[Link, bool]] | None = None
        self._addresses: dict[int, tuple[LinkAddress, ...]] = {}
        self._speeds: dict[int, int | None] = {}
        self._wanted: Callable[[str], object] = bool
        self._selected: set[int] | None = None

    def forget(self) -> None:
        """Drops the cache, as is needed after events were lost."""
        self._links, self._addresses, self._speeds, self._selected = None, {}, {}, None

    def hear(self, kind: int, event: bytes) -> bool:
        """Applies an event to the cache. True if its link is selected, or would be now."""
        if self._links is None or self._selected is None:
            self._links = None
            return True
        if kind in (rtnl.RTM_NEWADDR, rtnl.RTM_DELADDR):
            (index,) = _ADDRESS_HEADER.unpack_from(event)
            self._addresses.pop(index, None)  # Read them again, to get the kernel's order.
            return index in self._selected
        family, index, flags = LINK_HEADER.unpack_from(event)
        if family != socket.AF_UNSPEC:  # A bridge's events about its ports, even a "deletion".
            return False
        if kind == rtnl.RTM_DELLINK:
            for known in (self._links, self._addresses, self._speeds):
                known.pop(index, None)
        elif flags & _USABLE != _USABLE and (held := self._links.get(index)) and held[0].running:
            # Skip decoding, to react to a failure sooner. Any other change has its own event.
            self._links[index] = replace(held[0], running=False), held[1]
        elif decoded := _decode_link(event):
            self._links[index] = decoded
            if decoded[0].running:  # Without carrier there is no speed, and a failure is urgent.
                self._speeds.pop(index, None)
            if self._is_wanted(decoded[0]):
                self._selected.add(index)
        return index in self._selected

    def select(self, wanted: Callable[[str], object], family: Family = IPV4) -> list[Link]:
        """The links whose names pass `wanted`, with their addresses and speeds."""
        links = self._all()
        if self._selected is None or wanted != self._wanted:
            self._wanted, self._selected = wanted, set(links)
        self._selected = {n for n in self._selected if n in links and self._is_wanted(links[n][0])}
        return [self._completed(*links[index]) for index in sorted(self._selected)]

    def largest_mtu(self) -> int:
        links = (link for link, _ in self._all().values() if link.name != SHAPER_NAME)
        return max((link.mtu for link in links if not link.loopback), default=0)

    def _is_wanted(self, link: Link) -> bool:
        return bool(self._wanted(link.name)) and link.name != SHAPER_NAME

    def _all(self) -> dict[int, tuple[Link, bool]]:
        if self._links is None:
            self.forget()
            decoded = filter(None, map(_decode_link, self._netlink.dump(_LIST_LINKS)))
            self._links = {link.index: (link, has_speed) for link, has_speed in decoded}
        return self._links

    def _completed(self, link: Link, has_speed: bool) -> Link:
        if (index := link.index) not in self._addresses:
            self._addresses[index] = read_addresses(self._netlink, index)
        if index not in self._speeds:
            self._speeds[index] = _speed_bps(self._netlink, link.name) if has_speed else None
        return replace(link, addresses=self._addresses[index], speed_bps=self._speeds[index])


def _change(kind: int, how: int, name: str, *attrs: tuple[str, object], **fields: int) -> bytes:
    named = [("IFLA_IFNAME", os.fsencode(name)), *attrs]
    return encode(request(ifinfmsg, kind, how, named, **fields))


def add_link(name: str, kind: str) -> bytes:
    info = "IFLA_LINKINFO", nested(("IFLA_INFO_KIND", kind))
    how, up = NLM_F_CREATE | NLM_F_EXCL, iff.IFF_UP
    return _change(rtnl.RTM_NEWLINK, how, name, info, flags=up, change=up)


def set_link(name: str, *, up: bool) -> bytes:
    return _change(rtnl.RTM_NEWLINK, 0, name, flags=iff.IFF_UP * up, change=iff.IFF_UP)


def delete_link(name: str) -> bytes:
    return _change(rtnl.RTM_DELLINK, 0, name)
