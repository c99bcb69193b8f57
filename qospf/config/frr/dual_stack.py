"""Merges what ospfd and ospf6d say of an interface, an area or an external route.

qospf has one entry for both families. OSPFv2's settings win. Where OSPFv3 could then have no
neighbour, or a less guarded one, IPv6 is left off on that interface.
"""

from collections.abc import Mapping

from msgspec import Struct
from msgspec.structs import replace

from qospf.config.area_keys import RANGE_KEYS
from qospf.config.families import OPEN_IPV6_KEY
from qospf.config.frr.dialects import differences, note_shared
from qospf.config.frr.lines import Line
from qospf.wire.address import IPV4, IPV6, Family
from qospf.wire.authentication import MD5, PASSWORD
from qospf.wire.describe import Plain

_MUST_AGREE: Plain = {"area": None, "passive": None}
_NEIGHBOURS_MUST_AGREE: Plain = {"network": None, "hello": 10, "dead": 40}
_SHARED: Plain = {"cost": None, "priority": 1, "retransmit": 5, "mtu_ignore": None, "bfd": None}
_TOP_SHARED: Plain = dict.fromkeys(("router_id", "grace_period", "drain", "lsa_arrival"))
_AREA_SHARED: Plain = {"summaries": True, "translator": None}
_HIGHEST_KEY_ID = 255


class Interface(Struct):
    keys: Plain
    secrets: list[Plain]
    area: int
    line: Line | None  # that puts it in its area

    @property
    def speaks(self) -> bool:
        return self.keys["name"] != "lo" and not self.keys["passive"]

    @property
    def lacks_trailer_key(self) -> bool:
        algorithms = {each["algorithm"] for each in self.secrets}
        return self.speaks and bool(algorithms) and algorithms <= {MD5, PASSWORD}


class Process(Struct):
    top: Plain
    interfaces: dict[str, Interface]
    areas: dict[int, Plain]  # only those with settings
    externals: list[Plain]
    line: Line | None

    @property
    def area_types(self) -> dict[int, str | None]:
        return {e.area: self.areas.get(e.area, {}).get("type") for e in self.interfaces.values()}


def _key_conflict(ospfd: Interface | None, ospf6d: Interface) -> str | None:
    ours, theirs = ospf6d.secrets, ospfd.secrets if ospfd else []
    if any(each["algorithm"] == MD5 or each["id"] > _HIGHEST_KEY_ID for each in ours):
        return f"OSPFv3 takes only HMAC-SHA keys, with an ID up to {_HIGHEST_KEY_ID}"
    if ospfd is None or ours == theirs:
        return None
    are_md5 = all(each["algorithm"] == MD5 for each in theirs)
    ids = [each.get("id") for each in (*ours, *theirs)]
    fits = (theirs and are_md5 and len(set(ids)) == len(ids)) if ours else ospfd.lacks_trailer_key
    return None if fits else "the families share their keys, and these cannot be combined"


def _conflict(ospfd: Interface | None, ospf6d: Interface) -> str | None:
    if ospfd:
        defaults = _MUST_AGREE | (_NEIGHBOURS_MUST_AGREE if ospfd.speaks else {})
        differing = differences(ospfd.keys, ospf6d.keys, defaults)
        if differing:
            return f"the families share these settings, and they differ: {', '.join(differing)}"
    return _key_conflict(ospfd, ospf6d) if ospf6d.speaks else None


def leave_out_conflicts(ospfd: Process | None, ospf6d: Process) -> None:
    ours, theirs = ospf6d.area_types, ospfd.area_types if ospfd else {}
    for name, each in list(ospf6d.interfaces.items()):
        reason = _conflict(ospfd.interfaces.get(name) if ospfd else None, each)
        if theirs.get(each.area, ours[each.area]) != ours[each.area]:
            reason = "the families share an area's type, and it differs"
        if reason:
            del ospf6d.interfaces[name]
            if each.line:
                each.line.why_left = f"IPv6 is left off on {name}, as {reason}"
    ospf6d.areas = {n: each for n, each in ospf6d.areas.items() if n in ospf6d.area_types}


def _merge_interface(ospfd: Interface, ospf6d: Interface) -> Interface:
    note_shared(ospf6d.line, differences(ospfd.keys, ospf6d.keys, _SHARED))
    further = [each for each in ospf6d.secrets if ospf6d.speaks and each not in ospfd.secrets]
    return Interface(ospfd.keys, [*ospfd.secrets, *further], ospfd.area, ospfd.line)


def _merge_area(ospfd: Plain, ospf6d: Plain, line: Line | None) -> Plain:
    note_shared(line, differences(ospfd, ospf6d, _AREA_SHARED))
    merged = ospfd | {
        key: [*ospfd.get(key, ()), *ospf6d[key]] for key in RANGE_KEYS if key in ospf6d
    }
    costs = ospfd.get("range_costs", {}) | ospf6d.get("range_costs", {})
    return merged | {"range_costs": costs or None}


def _merge_externals(by_family: Mapping[Family, list[Plain]]) -> list[Plain]:
    """An entry without prefixes is for both families, so one that only one has is kept to it."""
    merged: list[Plain] = []
    for family, tables in by_family.items():
        for each in tables:
            if "prefixes" not in each and not all(each in other for other in by_family.values()):
                merged.append(each | {"prefixes": [str(family.default_route)]})
            elif each not in merged:
                merged.append(each)
    return merged


def merge(by_family: Mapping[Family, Process]) -> Process:
    if IPV6 not in by_family:
        return by_family[IPV4]
    ospf6d = by_family[IPV6]
    if (ospfd := by_family.get(IPV4)) is None:
        return replace(ospf6d, top={"ipv4": False, "ipv6": True} | ospf6d.top)
    note_shared(ospf6d.line, differences(ospfd.top, ospf6d.top, _TOP_SHARED))
    interfaces, is_open = {}, False
    for name, each in (ospfd.interfaces | ospf6d.interfaces).items():
        if name not in ospf6d.interfaces:
            interfaces[name] = replace(each, keys=each.keys | {"ipv6": False})
        elif name not in ospfd.interfaces:
            interfaces[name] = replace(each, keys=each.keys | {"ipv4": False})
        else:
            interfaces[name] = _merge_interface(ospfd.interfaces[name], each)
            is_open |= interfaces[name].lacks_trailer_key
    areas = ospfd.areas | {
        number: _merge_area(ospfd.areas[number], each, ospf6d.line)
        if number in ospfd.areas
        else each
        for number, each in ospf6d.areas.items()
    }
    top = ospfd.top | {"ipv6": True, OPEN_IPV6_KEY: is_open or None}
    externals = _merge_externals({family: each.externals for family, each in by_family.items()})
    return Process(top, interfaces, areas, externals, None)
