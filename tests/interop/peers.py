"""Reads the state of the FRR and BIRD routers in a lab."""

import json
import re
import signal
import subprocess
from contextlib import contextmanager

from qospf.lab.programs import Program
from qospf.lab.starting import launch
from qospf.wire.address import IPV4, IPV6
from tests.support.commands import eventually
from tests.support.labs import kernel_routes, run

_FRR_SECTIONS = {
    "Router Link": 1,
    "Net Link": 2,
    "Summary Link": 3,
    "ASBR-Summary Link": 4,
    "AS External Link": 5,
    "Area-Local Opaque-LSA": 10,
}
_OSPF6D_TYPES = {
    "Router": 0x2001,
    "Network": 0x2002,
    "Inter-Prefix": 0x2003,
    "Inter-Router": 0x2004,
    "AS-External": 0x4005,
    "NSSA": 0x2007,
    "Intra-Prefix": 0x2009,
}
_FLOODING_SCOPE = 0x6000  # of an OSPFv3 type; 0 for one link
_BIRD_PROTOCOLS = {IPV4: "lab", IPV6: "lab6"}


def vtysh(lab, node, *commands):
    return run(lab, node, "vtysh", *(word for command in commands for word in ("-c", command)))


def birdc(lab, node, command):
    return run(lab, node, "birdc", command)


def revive_frr(lab):
    """Restarts any FRR daemon that has exited, as watchfrr does. FRR 8.4's ospfd sometimes crashes
    when its virtual link comes up, whichever router is at the other end."""
    for node in lab.record.nodes:
        for child in [each for each in lab.children if each.pid in node.pids]:
            if node.kind == "frr" and child.poll() is not None:
                node.pids.remove(child.pid)
                launch(lab, node.name, Program(child.args, lab.folder(node.name)))


def _frr_database(lab, node):
    kind = None
    for line in vtysh(lab, node, "show ip ospf database").splitlines():
        if heading := re.match(r"\s+(\S.*?)(?: States)?(?: \(Area (.*)\))?$", line):
            kind = _FRR_SECTIONS.get(heading[1]) if heading[2] in (None, "0.0.0.0") else None
        elif kind and (row := re.match(r"([\d.]+) +([\d.]+) +(\d+) 0x(\w+) 0x(\w+)", line)):
            yield kind, row[1], row[2], int(row[4], 16), int(row[5], 16), int(row[3])


def _ospf6d_database(lab, node):
    shown = json.loads(vtysh(lab, node, "show ipv6 ospf6 database internal json"))
    for scope in (*shown["areaScopedLinkStateDb"], *shown["asScopedLinkStateDb"]):
        for lsa in scope["lsa"]:
            keys = "linkStateId", "advertisingRouter", "lsSequenceNumber", "checksum", "age"
            yield _OSPF6D_TYPES.get(lsa["type"]) or int(lsa["type"], 16), *map(lsa.get, keys)


def _bird_database(lab, node, family):
    type_bits = 0xFFFF if family is IPV6 else 0xFF
    for row in re.findall(
        r"^ (\w{4}) +([\d.]+) +([\d.]+) +(\w+) +(\d+) +(\w+)",
        birdc(lab, node, f"show ospf lsadb {_BIRD_PROTOCOLS[family]}"),
        re.M,
    ):
        yield (
            int(row[0], 16) & type_bits,
            row[1],
            row[2],
            int(row[3], 16),
            int(row[5], 16),
            int(row[4]),
        )


def _qospf_database(lab, node, family):
    for lsa in lab.client(node).database(family):
        yield tuple(
            lsa[key] for key in ("type", "id", "advertising_router", "sequence", "checksum", "age")
        )


def database(lab, node, family=IPV4):
    """Type, ID, router, sequence number and checksum of each live LSA. OSPFv3's LSAs of one link
    are left out."""
    if (kind := lab.node(node).kind) == "frr":
        rows = (_ospf6d_database if family is IPV6 else _frr_database)(lab, node)
    else:
        rows = (_bird_database if kind == "bird" else _qospf_database)(lab, node, family)
    live = {row[:-1] for row in rows if row[-1] < 3600}
    return {row for row in live if family is IPV4 or row[0] & _FLOODING_SCOPE}


def full_neighbors(lab, node, family=IPV4):
    if lab.node(node).kind == "qospf":
        return sum(row["state"] == "Full" for row in lab.client(node).neighbors(family))
    if lab.node(node).kind == "frr":
        protocol = "ipv6 ospf6" if family is IPV6 else "ip ospf"
        return vtysh(lab, node, f"show {protocol} neighbor").count("Full")
    return birdc(lab, node, f"show ospf neighbors {_BIRD_PROTOCOLS[family]}").count("Full")


def assert_in_step(lab, adjacencies, family=IPV4):
    assert {node: full_neighbors(lab, node, family) for node in adjacencies} == adjacencies
    first, *others = (database(lab, node, family) for node in adjacencies)
    router_lsa = 0x2001 if family is IPV6 else 1
    assert {row[2] for row in first if row[0] == router_lsa} == {
        lab.node(node).router_id for node in adjacencies
    }
    assert others == [first] * len(others)
    return first


def learnt_routes(lab, node, family=IPV4):
    """The kernel's routes through gateways, with the gateways' names."""
    owners = lab.owners()

    def name(gateway):
        address, _, interface = gateway.partition("%")
        return lab.neighbor_at(node, interface, address) if interface else owners[address]

    return {
        destination: sorted(map(name, gateways))
        for destination, gateways in kernel_routes(lab, node, family=family).items()
        if isinstance(gateways, list)
    }


@contextmanager
def capturing(lab, node, file):
    command = ["tshark", "-i", "any", "-f", "proto 89", "-a", "duration:200", "-w", "-", "-q"]
    with (
        file.open("wb") as output,
        subprocess.Popen(
            lab.command(node, command), stdout=output, stderr=subprocess.DEVNULL
        ) as tshark,
    ):
        try:
            eventually(lambda: file.stat().st_size > 1000)
            yield
        finally:
            tshark.send_signal(signal.SIGINT)


def tshark(file, *arguments):
    return subprocess.run(
        ["tshark", "-r", file, *arguments], capture_output=True, text=True, check=False
    ).stdout
