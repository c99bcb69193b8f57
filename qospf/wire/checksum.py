"""The two checksums of OSPF, each without a Python loop over the bytes."""

_FLETCHER_OFFSET = 14  # of the checksum, in an LSA without its age


def internet_checksum(data: bytes) -> int:
    """RFC 1071. As 2**16 is 1 modulo 65535, the sum of the words is the whole number's residue."""
    number = int.from_bytes(data + b"\0" * (len(data) & 1))
    return -number % 0xFFFF if number else 0xFFFF


def _fletcher_sums(data: bytes) -> tuple[int, int]:
    # 256**k is 1 + 255k modulo 255**2, so the residue holds the sum weighted by position.
    plain = sum(data)
    weighted = (int.from_bytes(data) - plain) % 255**2 // 255
    return plain % 255, (weighted + plain) % 255


def fletcher_checksum(ageless_lsa: bytes) -> int:
    """RFC 2328 12.1.7, over an LSA from its third byte on, with zero for its checksum."""
    c0, c1 = _fletcher_sums(ageless_lsa)
    high = ((len(ageless_lsa) - _FLETCHER_OFFSET - 1) * c0 - c1) % 255 or 255
    low = -(c0 + high) % 255 or 255
    return high << 8 | low


def fletcher_holds(ageless_lsa: bytes) -> bool:
    return _fletcher_sums(ageless_lsa) == (0, 0)
