"""Converts an frr.conf to a qospf configuration, and lists the lines that it cannot convert."""

import re
from collections.abc import Collection, Mapping, Sequence
from ipaddress import IPv4Address, IPv4Interface
from pathlib import Path
from typing import NamedTuple

from qospf.config.area_keys import parse_area
from qospf.config.frr import interfaces, process
from qospf.config.frr.dialects import OSPF6D, OSPFD, Dialect, swaps_protocol_id
from qospf.config.frr.dual_stack import Interface, Process, leave_out_conflicts, merge
from qospf.config.frr.lines import Block, Line, read_blocks
from qospf.config.names import parse_interface_name, parse_prefix
from qospf.config.reader import FORMAT_VERSION, parse_configuration
from qospf.config.writer import format_table
from qospf.errors import InputError
from qospf.inputs.section import parse_dotted, whole_number
from qospf.inputs.text import printable, read_text
from qospf.wire.address import format_address
from qospf.wire.describe import Plain

Addresses = Mapping[str, Sequence[IPv4Interface]]  # by interface

_DIALECTS = (OSPFD, OSPF6D)
_HOUSEKEEPING = (
    r"frr (version|defaults) .*|(no )?service .*|log .*|ip(v6)? forwarding|no ipv6 forwarding"
    r"|Building configuration\.\.\.|Current configuration:"
)


class Imported(NamedTuple):
    text: str
    left: list[Line]


def _named(blocks: list[Block], pattern: str) -> dict[str, Block]:
    """The blocks whose first line matches `pattern`, by name. Those of one name are merged."""
    found: dict[str, Block] = {}
    for block in blocks:
        if block.opening and (match := re.fullmatch(pattern, block.opening.text)):
            found.setdefault(match[1], Block(block.opening)).lines += block.lines
            block.opening.is_read = not pattern.startswith("key")
    return found


class _Import:
    def __init__(self, path: Path, of_host: Addresses) -> None:
        self._path = path
        self._blocks = blocks = read_blocks(read_text(path), str(path))
        self._top = blocks[0]
        named = _named(blocks, r"router (ospf6?)(?: vrf default)?")
        self._processes = {each: named[each.process] for each in _DIALECTS if each.process in named}
        if not self._processes:
            raise InputError(
                f"{path}: it has no 'router ospf' outside a VRF, and no 'router ospf6'; give FRR's "
                "frr.conf"
            )
        self._ospf = named.get("ospf") or Block(None)
        self._chains = _named(blocks, r"key chain (\S+)")
        self._interfaces = _named(blocks, r"interface (\S+)(?: vrf default)?")
        self._addresses = {
            name: own
            for name, block in self._interfaces.items()
            if (own := interfaces.addresses_in(block))
        }
        for name, further in of_host.items():
            self._addresses.setdefault(name, []).extend(further)

    def _areas(self, dialect: Dialect) -> dict[str, int]:
        """The area of each interface that runs this OSPF."""
        found = self._networks() if dialect is OSPFD else {}
        for line, match in self._processes[dialect].take(r"interface (\S+) area (\S+)"):
            found[line.parse(match[1], parse_interface_name)] = line.parse(match[2], parse_area)
        for name, block in self._interfaces.items():
            if (own := interfaces.area_in(block, dialect)) is not None:
                found[name] = own
        return found

    def _networks(self) -> dict[str, int]:
        """The areas that `network` lines give to interfaces. The longest match wins."""
        found, networks = dict[str, int](), self._ospf.take(r"network (\S+) area (\S+)")
        parsed = [(n.parse(m[1], parse_prefix), n.parse(m[2], parse_area), n) for n, m in networks]
        for prefix, area, line in sorted(parsed, key=lambda each: each[0].length):
            names = [
                n for n, own in self._addresses.items() if any(prefix.holds(int(a)) for a in own)
            ]
            found |= dict.fromkeys(names, area)
            if not names:
                line.why_left = "no interface is known to be in it; on the router, give --this-host"
        return found

    def _router_id(self, dialect: Dialect) -> int:
        """Without a `router-id`, FRR takes the highest loopback address, or else the highest of any
        interface. 0 if there is none."""
        given = self._processes[dialect].last(f"(?:{dialect.process} )?router-id", parse_dotted)
        given = given or self._top.last("(?:ip )?router-id", parse_dotted)
        every = [each for own in self._addresses.values() for each in own]
        return given or max(map(int, self._addresses.get("lo") or every), default=0)

    def _is_passive(self, dialect: Dialect, name: str, block: Block) -> bool:
        own, ospf, passive = re.escape(name), self._processes[dialect], f"{dialect.ospf} passive"
        is_spared = ospf.has(f"no passive-interface {own}") | block.has(f"no {passive}")
        is_named = ospf.has(f"passive-interface {own}") | block.has(passive)
        return (ospf.has("passive-interface default") and not is_spared) or is_named

    def _neighbors(self, name: str) -> list[str]:
        found = []
        for line in self._ospf.lines:
            if match := re.fullmatch(r"neighbor (\S+).*", line.text):
                address = IPv4Address(line.parse(match[1], parse_dotted))
                if any(address in own.network for own in self._addresses.get(name, ())):
                    found.append(str(address))
                    line.is_read = True
        return found

    def _read_interfaces(self, dialect: Dialect) -> dict[str, Interface]:
        ospf, areas = self._processes[dialect], self._areas(dialect)
        reference = ospf.last("auto-cost reference-bandwidth", whole_number(1, 4294967))
        reference = reference or interfaces.DEFAULT_REFERENCE_MBPS
        kinds, found, costless = process.area_authentication(ospf), {}, []
        for name, area in areas.items():
            block = self._interfaces.get(name) or Block(None)
            if block.opening:
                block.opening.parse(name, parse_interface_name)
            # qospf reads an interface name as a glob pattern, so escape it.
            keys: Plain = {"name": re.sub(r"([*?[])", r"[\1]", name)}
            keys |= {"area": format_address(area) if area else None}
            keys |= {"passive": self._is_passive(dialect, name, block) or None}
            keys |= interfaces.interface_keys(block, dialect, name, reference)
            if keys["network"] in ("nbma", "point-to-multipoint") and dialect is OSPFD:
                keys["neighbors"] = self._neighbors(name) or None
            costless += [name] * (name != "lo" and not keys["cost"])
            secrets = (
                interfaces.authentication_keys(block, kinds.get(area), self._chains)
                if dialect is OSPFD
                else interfaces.trailer_keys(block, self._chains)
            )
            line = block.first(f"{dialect.ospf} area .*")
            line = line or ospf.first(f"interface {re.escape(name)} area .*")
            found[name] = Interface(keys, secrets, area, line)
        for line, _ in ospf.take("auto-cost .*"):
            if costless and reference != interfaces.DEFAULT_REFERENCE_MBPS:
                line.why_left = (
                    "qospf's reference bandwidth is 100000 Mbit/s; "
                    f"give {', '.join(costless)} a cost"
                )
        return found

    def _read(self) -> dict[Dialect, Process]:
        """The processes that have an interface which can be carried over."""
        read = {}
        for dialect, block in self._processes.items():
            own = self._read_interfaces(dialect)
            read[dialect] = Process(
                {"router_id": self._router_id(dialect)} | process.top_keys(block, dialect),
                own,
                process.area_tables(block, {each.area for each in own.values()}),
                process.external_tables(block, dialect, self._top),
                block.opening,
            )
        if OSPF6D in read:
            leave_out_conflicts(read.get(OSPFD), read[OSPF6D])
        for each in read.values():
            if each.line and not each.interfaces:
                each.line.why_left = "it has no interface that could be carried over"
        return {dialect: each for dialect, each in read.items() if each.interfaces}

    def _left(self, running: Collection[str]) -> list[Line]:
        for name in self._interfaces.keys() - running:
            for line in self._interfaces[name].lines:
                line.why_left = line.why_left or f"{name} does not run OSPF"
        left = []
        for block in self._blocks:
            is_ospfs = block.opening and block.opening.is_read
            for line in filter(None, (block.opening, *block.lines)):
                if not (line.is_read or line.why_left):
                    of_vrf = block.opening and " vrf " in block.opening.text
                    other = "qospf runs in no VRF" if of_vrf else "it is not part of OSPF"
                    line.why_left = "qospf has nothing like it" if is_ospfs else other
                left += [line] * bool(line.why_left)
        return sorted(left, key=lambda line: line.number)

    def _why_no_ipv6(self) -> str:
        lines = (line for block in self._blocks for line in block.lines if " area " in line.text)
        return next(filter(None, (line.why_left for line in lines)), "no interface is in an area")

    def run(self) -> Imported:
        self._top.has(_HOUSEKEEPING)
        read = self._read()
        if not read or (OSPFD not in read and self._ospf.first("network .*")):
            raise InputError(
                f"{self._path}: no interface is known to run OSPF, as the file has no address "
                "for its 'network' lines; run this on the router, with --this-host"
                if OSPFD in self._processes
                else f"{self._path}: {self._why_no_ipv6()}"
            )
        whole = merge({dialect.family: each for dialect, each in read.items()})
        if not whole.top["router_id"]:
            raise InputError(
                f"{self._path}: it has no router ID or address; give --this-host"
                if OSPFD in read
                else f"{self._path}: it has no router ID, and no IPv4 address to take one from; "
                "add 'ospf6 router-id A.B.C.D', or give --this-host"
            )
        top = {"version": FORMAT_VERSION, "router_id": format_address(whole.top.pop("router_id"))}
        arrival_ms = whole.top.pop("lsa_arrival")
        tables = [format_table("", top | {"hostname": self._top.last("hostname", str)} | whole.top)]
        if arrival_ms:
            tables.append(format_table("[timers]", {"lsa_arrival": f"{arrival_ms}ms"}))
        version = self._top.first("frr version .*")
        is_old = OSPF6D in read and version and swaps_protocol_id(version.text)
        for name, interface in whole.interfaces.items():
            tables.append(format_table("[[interface]]", interface.keys))
            theirs = read[OSPF6D].interfaces.get(name) if is_old else None
            for each in interface.secrets:
                swapped = {"swapped_protocol_id": bool(theirs and each in theirs.secrets) or None}
                tables.append(format_table("[[interface.key]]", each | swapped))
        tables += (format_table("[[area]]", each) for each in whole.areas.values())
        tables += (format_table("[[external]]", each) for each in whole.externals)
        if left := self._left(whole.interfaces):
            lines = (f"# {describe(each)}\n" for each in left)
            tables.append(
                "".join(["# These lines were not carried over, or only in part.\n", *lines])
            )
        text = "\n".join(tables)
        parse_configuration(text, Path(f"{self._path}, as imported"))
        return Imported(text, left)


def describe(line: Line) -> str:
    return printable(f"line {line.number}: {line.shown}: {line.why_left}")


def import_frr(path: Path, of_host: Addresses) -> Imported:
    return _Import(path, of_host).run()
