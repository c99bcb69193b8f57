"""The OSPFv2 implementation of `ospf.version.Version`."""

from qospf.protocol.keys import signed
from qospf.protocol.ospf.interface import Interface, Neighbor
from qospf.protocol.ospf.v2.authentication import check_packet
from qospf.protocol.ospf.version import Objection
from qospf.wire.address import mask_of
from qospf.wire.authentication import MAX_DIGEST_BYTES, stamp_of
from qospf.wire.grace import GraceLsa
from qospf.wire.ip import ALL_D_ROUTERS, ALL_SPF_ROUTERS, IP_HEADER_SIZE
from qospf.wire.lsa import OPTION_EXTERNAL, OPTION_OPAQUE, Content, LsaKey, LsaType, OpaqueType
from qospf.wire.packets import (
    AUTH_CRYPTOGRAPHIC,
    OSPF_HEADER,
    Message,
    Packet,
    decode_packet,
    encode_packet,
)

_LEAST_MTU = 576  # Every IPv4 host reassembles that much.


class OspfV2:
    all_spf_routers, all_d_routers = ALL_SPF_ROUTERS, ALL_D_ROUTERS

    def room(self, interface: Interface) -> int:
        digest_bytes = MAX_DIGEST_BYTES if interface.settings.keys else 0
        return max(interface.mtu, _LEAST_MTU) - IP_HEADER_SIZE - OSPF_HEADER.size - digest_bytes

    def encode(
        self, interface: Interface, router_id: int, message: Message, destination: int
    ) -> bytes:
        return encode_packet(router_id, interface.area.id, message)

    def sign(self, interface: Interface, packet: bytes, source: int, time_s: float) -> bytes:
        return signed(packet, interface.settings.keys, time_s)

    def decode(self, payload: bytes, ends: tuple[int, int]) -> Packet:
        return decode_packet(payload)

    def authenticate(
        self, interface: Interface, packet: Packet, payload: bytes, source: int, time_s: float
    ) -> Objection | None:
        sender = interface.neighbors.get(packet.router_id)
        return check_packet(interface, payload, packet.auth_type, sender, time_s)

    def note_authentic(self, sender: Neighbor, packet: Packet, payload: bytes) -> None:
        if packet.auth_type == AUTH_CRYPTOGRAPHIC:
            sender.auth_sequence = stamp_of(payload).sequence

    def check_source(self, interface: Interface, source: int) -> Objection | None:
        is_anyones = interface.address.unnumbered and not interface.has_designated_router
        if interface.is_point_to_point or is_anyones or interface.address.subnet.holds(source):
            return None
        return "subnet", f"it is outside our subnet, {interface.address.subnet}"

    def hello_mask(self, interface: Interface) -> int:
        has_none = interface.address.unnumbered and interface.is_point_to_point
        return 0 if has_none or interface.virtual_neighbor else mask_of(interface.address.length)

    def hello_options(self, interface: Interface) -> int:
        return interface.area.options

    def description_options(self, interface: Interface) -> int:
        return interface.area.options | OPTION_OPAQUE

    def grace_lsa(
        self, interface: Interface, router_id: int, period_s: int
    ) -> tuple[LsaKey, Content]:
        body = GraceLsa.asking_for(period_s, interface.address.local).encode()
        key = LsaKey(LsaType.OPAQUE_LINK, OpaqueType.GRACE << 24, router_id)
        return key, Content(interface.area.options & OPTION_EXTERNAL, body)

    def lan_id(self, router_id: int, address: int) -> int:
        return address
