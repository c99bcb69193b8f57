"""The keys for authentication and BFD, of a router's configuration and of a topology."""

from datetime import UTC, datetime
from math import inf, isfinite

from qospf.config.secrets import read_key
from qospf.inputs.section import Section, duration_within, one_of, parse_boolean, whole_number
from qospf.protocol.settings import BfdSettings
from qospf.units import exact_duration
from qospf.wire.authentication import KEY_ALGORITHMS, LONGEST_SECRETS, PASSWORD, Key
from qospf.wire.describe import Plain

BFD_KEYS = ("bfd", "bfd_interval", "bfd_multiplier")


def _moment(text: str) -> float:
    try:
        moment = datetime.fromisoformat(text)
        return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
    except (ValueError, OverflowError):
        raise ValueError(f"{text!r} is not a time; write it like 2027-01-31T02:00:00Z") from None


def read_keys(parent: Section, name: str, inherited: tuple[Key, ...] = ()) -> tuple[Key, ...]:
    if name not in parent:
        return inherited
    keys: list[Key] = []
    for section in parent.sections(name, '[[key]], with algorithm = "md5" and key = "..."'):
        section.allow(*write_key(Key(0, "", "", swapped_protocol_id=True)), "key_file")
        algorithm = section.require("algorithm", one_of(KEY_ALGORITHMS), '"hmac-sha-256"')
        key = Key(
            section.get("id", whole_number(0, 255), 1),
            algorithm,
            read_key(section, most=LONGEST_SECRETS.get(algorithm, 255)),
            section.get("plain_hmac", parse_boolean, False),
            section.get("send_from", _moment, -inf),
            section.get("accept_until", _moment, inf),
            section.get("swapped_protocol_id", parse_boolean, False),
        )
        if key.accept_until_s <= key.send_from_s:
            section.fail("accept_until", "this must come after send_from")
        if keys and keys[0].auth_type != key.auth_type:
            section.fail("algorithm", "a link has passwords or digests, and cannot have both")
        if algorithm != PASSWORD and any(other.id == key.id for other in keys):
            section.fail("id", f"there is a key {key.id} already; give each its own id")
        keys.append(key)
    return tuple(keys)


def write_key(key: Key) -> Plain:
    times = {"send_from": key.send_from_s, "accept_until": key.accept_until_s}
    return {
        "id": key.id,
        "algorithm": key.algorithm,
        "key": key.secret,
        "plain_hmac": key.plain_hmac or None,
        **({"swapped_protocol_id": True} if key.swapped_protocol_id else {}),
    } | {
        name: datetime.fromtimestamp(time_s, UTC).isoformat() if isfinite(time_s) else None
        for name, time_s in times.items()
    }


def read_bfd(section: Section, inherited: BfdSettings) -> BfdSettings:
    return BfdSettings(
        section.get("bfd", parse_boolean, inherited.enabled),
        section.get("bfd_interval", duration_within(0.02, 60), inherited.interval_s),
        section.get("bfd_multiplier", whole_number(2, 255), inherited.multiplier),
    )


def write_bfd(bfd: BfdSettings) -> Plain:
    values = (bfd.enabled, exact_duration(bfd.interval_s), bfd.multiplier)
    return {} if bfd == BfdSettings() else dict(zip(BFD_KEYS, values, strict=True))
