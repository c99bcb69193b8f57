"""Reads what the host's firewall does that affects qospf, such as setting marks and source NAT.

It parses libnftables-json(5). A match that it does not understand counts as possibly matching.
"""

import ctypes
import logging
import os
import socket
import subprocess
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from struct import Struct
from typing import Any, NamedTuple

import msgspec

from qospf.fib.nft_syntax import BOTH, SYNTAX
from qospf.fib.nftables import Nftables, NftablesError
from qospf.wire.address import IPV4, IPV6, Family, Prefix, parse_any_address
from qospf.wire.signalling import PROTOCOLS, Flow

log = logging.getLogger(__name__)

_Statement = dict[str, Any]
_Range = tuple[int, int]  # the least and the greatest value that a flow's packets have
_Facts = dict[str, _Range | str]

_PATIENCE_S = 20
_UNREADABLE = OSError, NftablesError, subprocess.SubprocessError, msgspec.DecodeError, LookupError
_MOST_JUMPS = 16  # the kernel's own limit
_LEGACY_SOCKETS = {
    IPV4: (socket.AF_INET, socket.IPPROTO_IP),
    IPV6: (socket.AF_INET6, socket.IPPROTO_IPV6),
}
_IPT_SO_GET_INFO = 64  # in both families
# Where the postrouting chain starts, and its policy's offset.
_IPT_INFO = Struct("=32s4x16xI16xI8x")


class _Chain(NamedTuple):
    family: str
    table: str
    name: str

    @classmethod
    def of(cls, listed: dict[str, Any]) -> "_Chain":
        return cls(listed["family"], listed["table"], listed["name"])

    def __str__(self) -> str:
        return f"the chain {self.name} of the nftables table {self.family} {self.table}"


def _constants(value: Any) -> int:
    """The bits that an expression can switch on."""
    if isinstance(value, int):
        return value
    if not isinstance(value, dict):
        return 0
    if "map" in value:
        data = value["map"].get("data")
        parts = [pair[-1] for pair in data.get("set", ())] if isinstance(data, dict) else []
    else:
        parts = [*value.get("|", ()), *value.get("^", ())]
    bits = 0
    for part in parts:
        bits |= _constants(part)
    return bits


def _number(value: Any) -> int:
    return value if isinstance(value, int) else PROTOCOLS.get(value) or parse_any_address(value)


def _range_of(prefix: Prefix) -> _Range:
    return prefix.address, prefix.address | (1 << prefix.host_bits) - 1


def _includes(wanted: Any, fact: _Range | str) -> bool:
    """Whether `wanted` matches `fact`. Raises if unknown, or true of only some packets."""
    if isinstance(wanted, dict) and "set" in wanted:
        return any(_includes(each, fact) for each in wanted["set"])
    if isinstance(fact, str):
        if wanted.startswith("@"):
            raise ValueError(wanted)
        return bool(fact.startswith(wanted[:-1]) if wanted.endswith("*") else fact == wanted)
    if not isinstance(wanted, dict):
        low = high = _number(wanted)
    elif prefix := wanted.get("prefix"):
        low, high = _range_of(Prefix.holding(_number(prefix["addr"]), prefix["len"]))
    else:
        low, high = map(_number, wanted["range"])
    if low <= fact[0] and fact[1] <= high:
        return True
    if high < fact[0] or fact[1] < low:
        return False
    raise ValueError(wanted)


def _holds(match: _Statement, facts: _Facts) -> bool | None:
    with suppress(LookupError, ValueError, TypeError, AttributeError):
        left = match["left"]
        if "meta" in left:
            name = left["meta"]["key"]
        elif (protocol := left["payload"]["protocol"]) == facts["other header"] or (
            protocol in PROTOCOLS and not _includes(protocol, facts["protocol"])
        ):
            return False
        else:
            name = left["payload"]["field"]
        return _includes(match["right"], facts[name]) == {"==": True, "!=": False}[match["op"]]
    return None


def has_legacy_source_nat(family: Family = IPV4) -> bool:
    """Whether iptables-legacy has any rule in nat's POSTROUTING chain. It sends no events, and
    reveals little more than that."""
    loaded = Path(f"/proc/net/{SYNTAX[family].ip}_tables_names")
    domain, level = _LEGACY_SOCKETS[family]
    with suppress(OSError):
        if b"nat" in loaded.read_bytes().split():  # Asking about a table would load it.
            with socket.socket(domain, socket.SOCK_RAW, socket.IPPROTO_RAW) as raw:
                info = ctypes.create_string_buffer(_IPT_INFO.pack(b"nat", 0, 0), _IPT_INFO.size)
                size = ctypes.byref(ctypes.c_uint(_IPT_INFO.size))
                ctypes.CDLL(None).getsockopt(raw.fileno(), level, _IPT_SO_GET_INFO, info, size)
            _, start, policy = _IPT_INFO.unpack(info.raw)
            return bool(start != policy)
    return False


def _ruleset() -> list[dict[str, Any]]:
    """The whole ruleset. nft runs as a child, as libnftables may abort on an unknown rule."""
    listing = subprocess.run(
        ["nft", "--json", "--terse", "list", "ruleset"],
        env={"PATH": os.pathsep.join([*os.get_exec_path(), "/usr/sbin", "/sbin"])},
        capture_output=True,
        check=True,
        timeout=_PATIENCE_S,
    ).stdout
    objects: list[dict[str, Any]] = msgspec.json.decode(listing)["nftables"]
    return objects


class Firewall:
    def __init__(self, nftables: Nftables | None = None, family: Family = IPV4) -> None:
        self._family, self._other = family, IPV6 if family is IPV4 else IPV4
        self.mark_bits: dict[str, int] = {}  # by the chain that sets them
        self.reverse_path_checks: set[str] = set()  # the chains with a strict reverse-path check
        self.flow_offloads: set[str] = set()
        self.dropping_by_default: set[str] = set()  # the forward chains whose policy is drop
        self.dropping_input_by_default: set[str] = set()
        self._rules: dict[_Chain, list[list[_Statement]]] = {}
        self._source_nat_chains: list[_Chain] = []
        self.has_destination_nat = self._unread = False
        self.legacy_source_nat = nftables is not None and has_legacy_source_nat(family)
        try:
            if nftables and nftables.has_other_tables():
                self._read(_ruleset())
        except _UNREADABLE as error:
            log.warning("cannot read the firewall's rules: %s", error, extra={"topic": "firewall"})
            self._unread = True

    def _read(self, objects: list[dict[str, Any]]) -> None:
        kinds, other_kind = (SYNTAX[self._family].ip, BOTH), SYNTAX[self._other].ip
        for each in objects:
            rule, chain = each.get("rule"), each.get("chain", {})
            if (chain.get("type"), chain.get("hook")) == ("nat", "postrouting"):
                if chain["family"] in kinds:
                    self._source_nat_chains.append(_Chain.of(chain))
            elif (chain.get("hook"), chain.get("policy")) == ("forward", "drop"):
                if chain["family"] in kinds:
                    self.dropping_by_default.add(str(_Chain.of(chain)))
            elif (chain.get("hook"), chain.get("policy")) == ("input", "drop"):
                if chain["family"] in kinds:
                    self.dropping_input_by_default.add(str(_Chain.of(chain)))
            elif (chain.get("type"), chain.get("hook")) == ("nat", "prerouting"):
                self.has_destination_nat |= chain["family"] in kinds
            elif rule and rule["family"] != other_kind and not rule["table"].startswith("qospf"):
                where = _Chain(rule["family"], rule["table"], rule["chain"])
                statements = [part for part in rule.get("expr", ()) if isinstance(part, dict)]
                self._rules.setdefault(where, []).append(statements)
                self._note(statements, where)
        if not self._source_nat_chains:
            self._rules = {}

    def _note(self, statements: list[_Statement], chain: _Chain) -> None:
        where = str(chain)
        matches = [part["match"] for part in statements if "match" in part]
        outcomes = [_holds(each, self._facts) for each in matches]
        tested = [each["left"] for each, held in zip(matches, outcomes, strict=True) if not held]
        for lookup in (each["fib"] for each in tested if isinstance(each, dict) and "fib" in each):
            strict = lookup["result"] == "oif" and {"saddr", "iif"} <= set(lookup["flags"])
            # Such a rule is often for the other family alone, or for some links.
            if strict and len(tested) == 1:
                self.reverse_path_checks.add(where)
        for part in statements:
            if (change := part.get("mangle")) and change["key"] == {"meta": {"key": "mark"}}:
                self.mark_bits[where] = self.mark_bits.get(where, 0) | _constants(change["value"])
            elif "flow" in part:
                self.flow_offloads.add(where)

    @property
    def _facts(self) -> _Facts:
        """What holds for every packet of the family."""
        return {"nfproto": self._family.value, "other header": SYNTAX[self._other].ip}

    def source_nat(self, flow: Flow, link: str) -> str | None:
        if flow.source is None:
            return None
        if self._unread:
            return "a firewall that 'nft --json list ruleset' cannot show"
        destination, source, protocol, ports, _, _ = flow.selector
        protocols = (protocol, protocol) if protocol else (0, 255)
        facts = self._facts | {
            "saddr": _range_of(source),
            "daddr": _range_of(destination),
            "dport": ports,
        }
        facts |= {"protocol": protocols, "l4proto": protocols, "nexthdr": protocols}
        facts |= {"oifname": link, "oif": link}
        for start in self._source_nat_chains:
            for chain in self._translating(start, facts, 0):
                return str(chain)
        legacy = f"the nat table of {SYNTAX[self._family].ip}tables-legacy"
        return legacy if self.legacy_source_nat else None

    def _translating(self, chain: _Chain, facts: _Facts, depth: int) -> Iterator[_Chain]:
        for statements in self._rules.get(chain, ()) if depth <= _MOST_JUMPS else ():
            outcomes = [_holds(part["match"], facts) for part in statements if "match" in part]
            if False in outcomes:
                continue
            acts = {kind: detail for part in statements for kind, detail in part.items()}
            if target := acts.get("jump") or acts.get("goto"):
                yield from self._translating(
                    chain._replace(name=target["target"]), facts, depth + 1
                )
            elif acts.keys() & {"return", "accept", "drop"}:
                if None not in outcomes and "xt" not in acts:
                    return
            elif acts.keys() & {"masquerade", "snat", "xt", "vmap"}:  # iptables' targets are `xt`.
                yield chain
