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

from qospf.fib.addresses import SOCKET_FAMILIES, Addresses, address_in, read_addresses
from qospf.fib.codec import Message, attributes, decode, encode, fixed_header, nested, request
from qospf.fib.netlink import Netlink
from qospf.fib.state import SHAPER_NAME
from qospf.protocol.link import Link
from qospf.wire.address import IPV4, IPV6, NOT_UNICAST, Family, Prefix
from qospf.wire.exemptions import ALL_PORTS, ANYWHERE, Exemption

LINK_EVENTS = (rtnl.RTM_NEWLINK, rtnl.RTM_DELLINK, rtnl.RTM_NEWADDR, rtnl.RTM_DELADDR)
LINK_HEADER = fixed_header(ifinfmsg, "family", "index", "flags")

_ADDRESS_HEADER = fixed_header(ifaddrmsg, "family", "index")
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
_IP6_GRE = _Tunnel(socket.IPPROTO_GRE, "IFLA_IP6GRE_")
_TUNNELS = {
    "vxlan": _Tunnel(socket.IPPROTO_UDP, "IFLA_VXLAN_", remote="GROUP"),
    "geneve": _Tunnel(socket.IPPROTO_UDP, "IFLA_GENEVE_"),
    "ipip": _Tunnel(socket.IPPROTO_IPIP, "IFLA_IPIP_"),
    "gre": _GRE,
    "gretap": _GRE,
    "sit": _Tunnel(socket.IPPROTO_IPV6, "IFLA_SIT_"),
    "ip6tnl": _Tunnel(0, "IFLA_IP6TNL_"),  # It may carry either family.
    "ip6gre": _IP6_GRE,
    "ip6gretap": _IP6_GRE,
}
# The kernel does not describe these tunnels' outer packets.
_OTHER_TUNNELS = ("wireguard", "vti", "vti6", "xfrm")
_INHERITS_TRAFFIC_CLASS, _TRAFFIC_CLASS = 0x2, 0x0FF00000  # in an IPv6 tunnel's flags and flow info


def _outer_packets(tunnel: _Tunnel, data: Message) -> tuple[Exemption | None, Exemption | None]:
    """The outer packets: first if they may have a DSCP, and otherwise second."""

    def value(name: str) -> Any:
        return data.get_attr(tunnel.prefix + name)

    def end(name: str) -> Prefix:
        address = address_in(value(name) or value(name + "6"))
        return ANYWHERE if any(p.holds(address) for p in NOT_UNICAST) else Prefix.host(address)

    if not data:
        return None, None
    if tunnel.prefix.startswith("IFLA_IP6"):
        inherits = (value("FLAGS") or 0) & _INHERITS_TRAFFIC_CLASS
        has_dscp = inherits or (value("FLOWINFO") or 0) & _TRAFFIC_CLASS
    else:
        has_dscp = value("TOS")
    ports = (port, port) if (port := value("PORT")) else ALL_PORTS
    outer = Exemption(end(tunnel.remote), end("LOCAL"), tunnel.protocol, ports)
    if outer == Exemption():
        return None, None
    return (outer, None) if has_dscp else (None, outer)


def _of_family(outer: Exemption | None, family: Family) -> Exemption | None:
    """Only a route of the outer packets' own family can lead them into the tunnel."""
    return outer if outer and outer.family in (None, family) else None


def _decode_link(data: bytes) -> tuple[Link, bool] | None:
    """The link without its addresses and speed, and whether the speed that it reports is real."""
    found = attributes(message := decode(ifinfmsg, data))
    if "IFLA_MTU" not in found:  # A wireless driver's own events.
        return None
    info: Message = found["IFLA_LINKINFO"].value if "IFLA_LINKINFO" in found else None
    kind = info.get_attr("IFLA_INFO_KIND") if info else ""
    tunnel = _TUNNELS.get(kind)
    outer = _outer_packets(tunnel, info.get_attr("IFLA_INFO_DATA")) if tunnel else (None, None)
    link = Link(
        message["index"],
        os.fsdecode(found["IFLA_IFNAME"].value),
        (),
        running=message["flags"] & _USABLE == _USABLE,
        mtu=found["IFLA_MTU"].value,
        loopback=bool(message["flags"] & iff.IFF_LOOPBACK),
        point_to_point=bool(message["flags"] & iff.IFF_POINTOPOINT),
        is_tunnel=tunnel is not None or kind in _OTHER_TUNNELS,
        tunnel=outer[0],
        plain_tunnel=outer[1],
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


def read_running(netlink: Netlink) -> set[int]:
    """The links that have carrier."""
    headers = map(LINK_HEADER.unpack_from, netlink.dump(_LIST_LINKS))
    return {index for _, index, flags in headers if flags & _USABLE == _USABLE}


def _is_wanted(link: Link, wanted: Callable[[str], object]) -> bool:
    return bool(wanted(link.name)) and link.name != SHAPER_NAME


class Links:
    """The cached links. Addresses and speeds are read only for those that `select` returns."""

    def __init__(self, netlink: Netlink) -> None:
        self._netlink = netlink
        self._links: dict[int, tuple[Link, bool]] | None = None
        self._addresses: dict[tuple[int, int], Addresses] = {}  # by socket family and link
        self._speeds: dict[int, int | None] = {}
        self._selections: dict[Family, tuple[Callable[[str], object], set[int]]] = {}

    def forget(self) -> None:
        """Drops the cache, as is needed after events were lost."""
        self._links, self._addresses, self._speeds, self._selections = None, {}, {}, {}

    def hear(self, kind: int, event: bytes) -> bool:
        """Applies an event to the cache. True if its link is selected, or would be now."""
        if self._links is None or not self._selections:
            self._links = None
            return True
        if kind in (rtnl.RTM_NEWADDR, rtnl.RTM_DELADDR):
            family, index = _ADDRESS_HEADER.unpack_from(event)
            self._addresses.pop((family, index), None)  # Read them again, to get their order.
            return self._is_selected(index)
        family, index, flags = LINK_HEADER.unpack_from(event)
        if family != socket.AF_UNSPEC:  # A bridge's events about its ports, even a "deletion".
            return False
        if kind == rtnl.RTM_DELLINK:
            for known in (self._links, self._speeds):
                known.pop(index, None)
            for family in SOCKET_FAMILIES.values():
                self._addresses.pop((family, index), None)
        elif flags & _USABLE != _USABLE and (held := self._links.get(index)) and held[0].running:
            # Skip decoding, to react to a failure sooner. Any other change has its own event.
            self._links[index] = replace(held[0], running=False), held[1]
        elif decoded := _decode_link(event):
            self._links[index] = decoded
            if decoded[0].running:  # Without carrier there is no speed, and a failure is urgent.
                self._speeds.pop(index, None)
            for wanted, selected in self._selections.values():
                if _is_wanted(decoded[0], wanted):
                    selected.add(index)
        return self._is_selected(index)

    def _is_selected(self, index: int) -> bool:
        return any(index in selected for _, selected in self._selections.values())

    def select(self, wanted: Callable[[str], object], family: Family = IPV4) -> list[Link]:
        """The links whose names pass `wanted`, with their speeds and the family's addresses."""
        links = self._all()
        wanted_before, known = self._selections.get(family, (None, ()))
        likely = known if wanted == wanted_before else links
        selected = {n for n in likely if n in links and _is_wanted(links[n][0], wanted)}
        self._selections[family] = wanted, selected
        return [self._completed(*links[index], family) for index in sorted(selected)]

    def unready(self, index: int) -> tuple[tuple[int, str], ...]:
        """The link's IPv6 addresses that cannot be used, each with "tentative" or "dadfailed"."""
        return self._addresses_of(index, IPV6).unready

    def largest_mtu(self) -> int:
        links = (link for link, _ in self._all().values() if link.name != SHAPER_NAME)
        return max((link.mtu for link in links if not link.loopback), default=0)

    def _all(self) -> dict[int, tuple[Link, bool]]:
        if self._links is None:
            self.forget()
            decoded = filter(None, map(_decode_link, self._netlink.dump(_LIST_LINKS)))
            self._links = {link.index: (link, has_speed) for link, has_speed in decoded}
        return self._links

    def _addresses_of(self, index: int, family: Family) -> Addresses:
        if (key := (SOCKET_FAMILIES[family], index)) not in self._addresses:
            self._addresses[key] = read_addresses(self._netlink, index, family)
        return self._addresses[key]

    def _completed(self, link: Link, has_speed: bool, family: Family) -> Link:
        if (index := link.index) not in self._speeds:
            self._speeds[index] = _speed_bps(self._netlink, link.name) if has_speed else None
        return replace(
            link,
            addresses=self._addresses_of(index, family).usable,
            speed_bps=self._speeds[index],
            tunnel=_of_family(link.tunnel, family),
            plain_tunnel=_of_family(link.plain_tunnel, family),
        )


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
