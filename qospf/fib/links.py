"""The kernel's links and addresses, as netlink messages."""

import ctypes
import fcntl
import os
import socket
from collections.abc import Callable
from struct import Struct
from typing import NamedTuple

from qospf.fib.edge.scripts import SHAPER_NAME
from qospf.fib.netlink import (
    CREATE,
    EXCLUSIVE,
    Change,
    Netlink,
    attribute,
    attributes,
    each_attribute,
    number,
    read_number,
    read_string,
)
from qospf.protocol.link import Link, LinkAddress
from qospf.wire.address import NOT_UNICAST, Prefix
from qospf.wire.exemptions import ALL_PORTS, ANYWHERE, Exemption

_NEW_LINK, _DELETE_LINK, _GET_LINK, _GET_ADDRESS = 16, 17, 18, 22
_LINK = Struct("=BxHiII")
_ADDRESS = Struct("=BBBBI")
_IFLA_IFNAME, _IFLA_MTU, _IFLA_LINKINFO, _IFLA_EXT_MASK = 3, 4, 18, 29
_IFLA_INFO_KIND, _IFLA_INFO_DATA = 1, 2
_MADE_UP_SPEEDS = ("tun",)  # Taps are of that kind too. Older kernels say 10 Mb/s for them.
_SKIP_STATISTICS = 8
_IFA_ADDRESS, _IFA_LOCAL = 1, 2
_SCOPE_LINK, _SCOPE_HOST = 253, 254
_UP, _LOOPBACK, _POINT_TO_POINT = 0x1, 0x8, 0x10
_USABLE = _UP | 0x40 | 0x10000  # with IFF_RUNNING and IFF_LOWER_UP

_SIOCETHTOOL, _ETHTOOL_GSET = 0x8946, 1
_ETHTOOL_COMMAND = Struct("=I8xH14xH14x")  # struct ethtool_cmd: cmd, speed and speed_hi
_IFREQ = Struct("16sP16x")


class _Tunnel(NamedTuple):
    """Its outer protocol, and the numbers of its attributes (linux/if_link.h, if_tunnel.h)."""

    protocol: int
    tos: int
    remote: int
    local: int = 0
    port: int = 0


_GRE = _Tunnel(47, tos=9, remote=7, local=6)
_TUNNELS = {
    "vxlan": _Tunnel(17, tos=6, remote=2, local=4, port=15),
    "geneve": _Tunnel(17, tos=4, remote=2, port=5),
    "ipip": _Tunnel(4, tos=5, remote=3, local=2),
    "gre": _GRE,
    "gretap": _GRE,
}
_OTHER_TUNNELS = ("wireguard", "vti", "xfrm")  # They do not tell us their outer packets.


def _outer_packets(kind: str, data: bytes) -> Exemption | None:
    if (tunnel := _TUNNELS.get(kind)) is None:
        return None
    values = {number: int.from_bytes(value) for number, value in each_attribute(data)}

    def end(number: int) -> Prefix:
        address = values.get(number, 0)
        return ANYWHERE if any(p.holds(address) for p in NOT_UNICAST) else Prefix(address, 32)

    port = values.get(tunnel.port)
    ports = (port, port) if port else ALL_PORTS
    outer = Exemption(end(tunnel.remote), end(tunnel.local), tunnel.protocol, ports)
    return outer if values.get(tunnel.tos) else None


def _speed_bps(netlink: Netlink, name: str) -> int | None:
    # Not from /sys, which shows the namespace of whoever mounted it.
    command = ctypes.create_string_buffer(_ETHTOOL_COMMAND.pack(_ETHTOOL_GSET, 0, 0))
    request = _IFREQ.pack(os.fsencode(name), ctypes.addressof(command))
    try:
        fcntl.ioctl(netlink.socket, _SIOCETHTOOL, request)  # Any socket will do: netdevice(7).
    except OSError:
        return None
    _, low, high = _ETHTOOL_COMMAND.unpack_from(command.raw)
    speed_mbps: int = high << 16 | low
    return None if speed_mbps in (0, 0xFFFF, 0xFFFFFFFF) else speed_mbps * 1_000_000


def _addresses(netlink: Netlink) -> dict[int, list[LinkAddress]]:
    found = []
    for payload in netlink.dump(_GET_ADDRESS, _ADDRESS.pack(socket.AF_INET, 0, 0, 0, 0)):
        _, length, _, scope, index = _ADDRESS.unpack_from(payload)
        values = attributes(payload, _ADDRESS.size)
        local = int.from_bytes(values[_IFA_LOCAL])
        peer = int.from_bytes(values.get(_IFA_ADDRESS, values[_IFA_LOCAL]))
        if scope != _SCOPE_HOST and local >> 24 != 127:
            found.append(
                (
                    scope == _SCOPE_LINK,
                    index,
                    LinkAddress(local, length, None if peer == local else peer),
                )
            )
    by_link: dict[int, list[LinkAddress]] = {}
    # The kernel lists link-local addresses first, but OSPF should run on a global one.
    for _, index, address in sorted(found, key=lambda each: each[0]):
        by_link.setdefault(index, []).append(address)
    return by_link


def read_links(netlink: Netlink, wanted: Callable[[str], object]) -> list[Link]:
    addresses = _addresses(netlink)
    links = []
    selector = _LINK.pack(socket.AF_UNSPEC, 0, 0, 0, 0) + number(_IFLA_EXT_MASK, _SKIP_STATISTICS)
    for payload in netlink.dump(_GET_LINK, selector):
        _, _, index, flags, _ = _LINK.unpack_from(payload)
        values = attributes(payload, _LINK.size)
        if wanted(name := read_string(values[_IFLA_IFNAME])) and name != SHAPER_NAME:
            info = attributes(values.get(_IFLA_LINKINFO, b""))
            kind = read_string(info.get(_IFLA_INFO_KIND, b""))
            links.append(
                Link(
                    index,
                    name,
                    tuple(addresses.get(index, ())),
                    running=flags & _USABLE == _USABLE,
                    mtu=read_number(values, _IFLA_MTU),
                    speed_bps=None if kind in _MADE_UP_SPEEDS else _speed_bps(netlink, name),
                    loopback=bool(flags & _LOOPBACK),
                    point_to_point=bool(flags & _POINT_TO_POINT),
                    is_tunnel=kind in _TUNNELS or kind in _OTHER_TUNNELS,
                    tunnel=_outer_packets(kind, info.get(_IFLA_INFO_DATA, b"")),
                )
            )
    return links


def _naming(name: str, flags: int = 0, mask: int = 0) -> bytes:
    return _LINK.pack(0, 0, 0, flags, mask) + attribute(_IFLA_IFNAME, os.fsencode(name) + b"\0")


def add_link(name: str, kind: str) -> Change:
    info = attribute(_IFLA_LINKINFO, attribute(_IFLA_INFO_KIND, kind.encode()))
    return Change(_NEW_LINK, CREATE | EXCLUSIVE, _naming(name, _UP, _UP) + info)


def set_link(name: str, *, up: bool) -> Change:
    return Change(_NEW_LINK, 0, _naming(name, _UP * up, _UP))


def delete_link(name: str) -> Change:
    return Change(_DELETE_LINK, 0, _naming(name))
