"""Link layers found in routers' captures that scapy lacks, or does not register by default."""

from typing import Any, ClassVar

from scapy.config import conf

conf.route_autoload = conf.route6_autoload = False

import scapy.contrib.erspan  # noqa: E402  (Importing a layer teaches scapy its framing.)
import scapy.layers.vxlan  # noqa: E402, F401
from scapy.contrib.chdlc import CHDLC  # noqa: E402
from scapy.contrib.mpls import MPLS  # noqa: E402
from scapy.fields import ShortField, StrFixedLenField, XShortField  # noqa: E402
from scapy.layers.inet import IP  # noqa: E402
from scapy.layers.inet6 import IPv6  # noqa: E402
from scapy.layers.l2 import LLC, SNAP, CookedLinux, CookedLinuxV2, Ether  # noqa: E402
from scapy.layers.ppp import HDLC, PPP  # noqa: E402
from scapy.packet import Packet, bind_layers  # noqa: E402

_IPV4, _IPV6, _MPLS = 0x0800, 0x86DD, 0x8847
_IP_NLPID, _IPV6_NLPID = 0x03CC, 0x038E  # The NLPID follows the control byte (RFC 2427).
_PPP_MPLS = 0x0281
_JUNIPER_NO_LAYER_2, _JUNIPER_EXTENSIONS = 0x02, 0x80


class FrameRelay(Packet):
    """Frame Relay as in RFC 2427, or with an Ethertype as Cisco sends it."""

    fields_desc: ClassVar[list[Any]] = [ShortField("address", 0x1861), XShortField("proto", _IPV4)]


class JuniperEthernet(Packet):
    """Juniper's capture header. Packets received by the routing engine lack an Ethernet header."""

    fields_desc: ClassVar[list[Any]] = [StrFixedLenField("magic", b"MGC", 3)]

    def do_dissect_payload(self, rest: bytes) -> None:
        flags, rest = int.from_bytes(rest[:1]), rest[1:]
        if flags & _JUNIPER_EXTENSIONS:
            rest = rest[2 + int.from_bytes(rest[:2]) :]
        bare = IPv6 if rest[4:5] and rest[4] >> 4 == 6 else IP
        self.add_payload(bare(rest[4:]) if flags & _JUNIPER_NO_LAYER_2 else Ether(rest))


def _serial(frame: bytes) -> Packet:
    """Link types 9 and 50 both hold PPP, with or without HDLC's header, and Cisco's HDLC."""
    if frame[:1] in (b"\x0f", b"\x8f"):
        return CHDLC(frame)
    return HDLC(frame) if frame[:1] == b"\xff" else PPP(frame)


bind_layers(FrameRelay, IP, proto=_IP_NLPID)
bind_layers(FrameRelay, IP, proto=_IPV4)
bind_layers(FrameRelay, IPv6, proto=_IPV6_NLPID)
bind_layers(FrameRelay, IPv6, proto=_IPV6)
bind_layers(SNAP, IPv6, code=_IPV6)
bind_layers(PPP, MPLS, proto=_PPP_MPLS)
bind_layers(SNAP, MPLS, code=_MPLS)
for _carrier in (FrameRelay, CHDLC, CookedLinux, CookedLinuxV2):
    bind_layers(_carrier, MPLS, proto=_MPLS)
# Keyed by tcpdump's link types. 100 is ATM (RFC 1483), and 112 is Cisco's HDLC on BSD.
_BY_LINK_TYPE: dict[int, Any] = {9: _serial, 50: _serial, 100: LLC, 107: FrameRelay}
for _number, _layer in (_BY_LINK_TYPE | {112: CHDLC, 178: JuniperEthernet}).items():
    conf.l2types.register_num2layer(_number, _layer)
