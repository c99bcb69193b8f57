"""The columns of each topic of `qospf show`, and the remarks under them."""

from collections.abc import Callable, Iterator, Mapping
from datetime import datetime
from enum import StrEnum
from typing import Any

from qospf.cli.lsa_text import lsa_content
from qospf.cli.output import share_text
from qospf.units import format_age, format_duration, format_rate

Row = dict[str, Any]

_MOST_NAMED = 5
_MOMENTS = ("started_s", "until_s")
_ACRONYMS = ("bdr", "bfd", "dr", "dscp", "id", "mtu")


class Topic(StrEnum):
    status = "status"
    areas = "areas"
    neighbors = "neighbors"
    interfaces = "interfaces"
    database = "database"
    links = "links"
    routes = "routes"
    classes = "classes"
    demands = "demands"
    utilisation = "utilisation"
    queues = "queues"
    slas = "slas"
    reservations = "reservations"
    peers = "peers"
    domains = "domains"
    config = "config"


def _rate(key: str) -> Callable[[Row], object]:
    return lambda row: row[key] and format_rate(row[key])


def _hops_text(next_hops: list[Row]) -> str:
    weights = [hop.get("weight", 1) for hop in next_hops]
    return ", ".join(
        f"{hop['address']} {hop['interface']}"
        + (f" ({name})" if (name := hop["hostname"] or hop["router_id"]) else "")
        + f" {weight / sum(weights):.0%}" * (max(weights) > 1)
        for hop, weight in zip(next_hops, weights, strict=True)
    )


def _backup(row: Row) -> str:
    return ": ".join(filter(None, (row.get("backup"), _hops_text(row.get("backup_next_hops", [])))))


def flow_text(row: Mapping[str, Any]) -> str:
    if "flow" in row:
        return f"{row['flow']}{', and back' * bool(row['way_back'])}"
    # from a daemon of the first release
    source = ":".join(str(part) for part in (row["source"] or "any", row["source_port"]) if part)
    return f"{row['protocol']} {source} > {row['destination']}:{row['port']}"


def _reservation_name(row: Row) -> str:
    return f"{row['id']} ({row['name']})" if row.get("name") else row["id"]


def _definer(row: Row) -> str:
    who = (
        f"{row['defined_by_hostname']} ({row['defined_by']})"
        if row["defined_by_hostname"]
        else row["defined_by"]
    )
    return who if row["configured"] else "default"


COLUMNS: dict[Topic, dict[str, str | Callable[[Row], object]]] = {
    Topic.status: {
        "Router ID": "router_id",
        "Name": "hostname",
        "Area": lambda row: " ".join(row.get("areas", [row["area"]])),
        "Routers": "routers",
        "LSAs": "lsas",
        "Routes": "routes",
        "Protected": lambda row: share_text(row.get("protected_share")),
        "State": lambda row: (
            ("settled" if row["settled"] else "converging")
            + ", restarting" * row.get("restarting", False)
            + ", drained" * row["drained"]
            + ", plain OSPF only" * (not row.get("steering", True))
        ),
    },
    Topic.areas: {
        "Area": "area",
        "Type": lambda row: (
            row["type"] + ", transit" * row["transit"] + ", translated here" * row["translator"]
        ),
        "Interfaces": lambda row: " ".join(row["interfaces"]),
        "Routers": "routers",
        "Border routers": lambda row: " ".join(row["border_routers"]),
        "LSAs": "lsas",
        "Summaries sent": "summaries_sent",
        "Active ranges": lambda row: " ".join(row["active_ranges"]),
    },
    Topic.neighbors: {
        "Router ID": "router_id",
        "Name": "hostname",
        "Kind": "kind",
        "State": lambda row: "/".join(
            filter(None, (row["state"], row["role"], "restarting" * row["restarting"]))
        ),
        "BFD": "bfd",
        "For": lambda row: format_age(row["state_age_s"]),
        "Dead in": lambda row: row["dead_in_s"] and f"{row['dead_in_s']:.1f}s",
        "Address": "address",
        "Interface": "interface",
    },
    Topic.interfaces: {
        "Interface": "name",
        "State": "state",
        "Address": lambda row: " ".join(row["addresses"]),
        "Cost": "cost",
        "Bandwidth": _rate("bandwidth_bps"),
        "Reservable": _rate("reservable_bps"),
        "Unreserved": lambda row: (
            (row["unreserved_bps"] and format_rate(row["unreserved_bps"][-1])) or None
        ),
        "Full": lambda row: f"{row['full_neighbors']}/{row['neighbors']}",
        "DR": "dr",
        "Dropped": lambda row: sum(row["dropped"].values()),
    },
    Topic.database: {
        "Type": "kind",
        "ID": "id",
        "Router": "advertising_router",
        "Age": "age",
        "Sequence": lambda row: f"{row['sequence']:#010x}",
        "Checksum": lambda row: f"{row['checksum']:#06x}",
        "Content": lsa_content,
    },
    Topic.links: {
        "From": "from",
        "To": "to",
        "Address": "address",
        "Cost": "cost",
        "Bandwidth": _rate("capacity_bps"),
        "Reserved": _rate("reserved_bps"),
        "Sends": _rate("load_bps"),
        "Drops": lambda row: None if row["loss"] is None else f"{row['loss']:.1%}",
    },
    Topic.routes: {
        "Prefix": "prefix",
        "Class": "class",
        "Type": "type",
        "Cost": lambda row: (
            row["cost"] if row["external_cost"] is None else f"{row['cost']}/{row['external_cost']}"
        ),
        "Next hops": lambda row: _hops_text(row["next_hops"]) or "connected",
        "Backup": lambda row: _backup(row) or None,
    },
    Topic.classes: {
        "Class": "name",
        "DSCP": lambda row: " ".join(row["dscp"]),
        "Algorithm": "algorithm",
        "Bandwidth": "bandwidth",
        "Defined by": _definer,
        "Table": "table",
        "Routes": "routes",
        "Foreign routers": lambda row: len(row["foreign_routers"]),
    },
    Topic.demands: {
        "Class": "class",
        "From": lambda row: row["source_hostname"] or row["source"],
        "To": lambda row: row["destination_hostname"] or row["destination"],
        "Rate": _rate("rate_bps"),
    },
    Topic.utilisation: {
        "Class": "class",
        "From": lambda row: row["hostname"] or row["router_id"],
        "To": lambda row: ", ".join(row["to"]),
        "Link": "link",
        "Load": _rate("load_bps"),
        "Room": _rate("capacity_bps"),
        "Utilisation": lambda row: f"{row['utilisation']:.0%}",
    },
    Topic.reservations: {
        "ID": _reservation_name,
        "Role": "role",
        "State": "state",
        "Flow": flow_text,
        "Reserved": _rate("reserve_bps"),
        "Priority": "priority",
        "Path": lambda row: " > ".join(row["path_names"]),
        "Packets": "packets",
        "Drops": "drops",
    },
    Topic.peers: {
        "Interface": "interface",
        "Domain": "domain_name",
        "Address": "address",
        "Router ID": "router_id",
        "State": "state",
        "For": lambda row: format_age(row["state_age_s"]),
        "Domains": "domains",
        "Prefixes": "prefixes",
        "Refused": lambda row: sum(row["refused"].values()),
    },
    Topic.domains: {
        "Domain": "domain",
        "Name": "name",
        "Path": lambda row: " ".join(map(str, row["path"])) or "ours",
        "Transit": lambda row: "yes" if row["transit"] else "no",
        "Prefixes": lambda row: " ".join(row["prefixes"]),
        "Peering links": lambda row: ", ".join(
            f"{border['router_id']} > {link['far_router']} {format_rate(link['available_bps'])}"
            for border in row["borders"]
            for link in border["links"]
        ),
    },
    Topic.slas: {
        "SLA": "name",
        "Interface": "interface",
        "Rate": _rate("rate_bps"),
        "Peak": _rate("peak_rate_bps"),
        "In profile": "in_profile_packets",
        "Out of profile": "out_of_profile_packets",
        "Packets by colour": lambda row: ", ".join(
            f"{n} {colour} ({row['marks'][colour]})" for colour, n in row["packets"].items()
        ),
    },
    Topic.queues: {
        "Interface": "interface",
        "Queue": "queue",
        "Discipline": "discipline",
        "DSCP": lambda row: " ".join(row["dscp"]),
        "Rate": _rate("rate_bps"),
        "Ceiling": _rate("ceil_bps"),
        "Packets": "packets",
        "Drops": "drops",
        "Backlog": lambda row: f"{row['backlog_bytes']}b",
    },
}


def _first_remark(row: Row) -> str | None:
    if total_s := row.get("last_convergence_s"):
        parts_s = row.get("last_compute_s", 0), row.get("last_install_s", 0)
        times = map(format_duration, (total_s, max(0, total_s - sum(parts_s)), *parts_s))
        return "The last convergence took {}: {} waiting, {} computing, {} installing.".format(
            *times
        )
    if row.get("problem"):
        return f"{row.get('id') or row['router_id'] or row['address']}: {row['problem']}"
    if row.get("unprotected"):
        return f"{row['id']}: not protected: {row['unprotected']}"
    if row.get("last_drop"):
        return f"{row['name']}: last dropped a packet {row['last_drop']}"
    if row.get("hidden_routers"):
        hidden = ", ".join(row["hidden_routers"])
        return (
            f"{row['name']}: limited to next hops that are nearer by OSPF cost, as no opaque LSAs "
            f"come from {hidden}"
        )
    return None


def _further_remarks(row: Row) -> Iterator[str]:
    for table in row.get("protection", ()):
        if named := table["unprotected"][:_MOST_NAMED]:
            rest = table["routes"] - table["protected"] - len(named)
            yield (
                f"{table['class']}: no backup for {', '.join(named)}"
                + f" and {rest} more" * bool(rest)
            )
    if row.get("role") == "ingress" and row["path"] and (back := row.get("way_back")):
        if back["problem"]:
            yield f"{row['id']}: the reverse direction is down: {back['problem']}"
        elif back["unprotected"]:
            yield f"{row['id']}: not protected in the reverse direction: {back['unprotected']}"
    if leader := row.get("leader"):
        yield f"{row['name']}: its weights are computed by {row['leader_hostname'] or leader}"
    if least_bps := row.get("min_bandwidth_bps"):
        yield f"{row['name']}: leaves out links below {format_rate(least_bps)}"
    if groups := row.get("exclude_groups"):
        yield f"{row['name']}: leaves out links in the group(s) {', '.join(map(str, groups))}"


def remarks(rows: list[Row]) -> Iterator[str]:
    own = [(row, [_first_remark(row)]) for row in rows]
    for row, texts in (*own, *((row, _further_remarks(row)) for row in rows)):
        yield from ("IPv6: " * ("family" in row) + text for text in texts if text)


def by_sender(links: list[Row]) -> list[Row]:
    """A row for each end of each link."""

    def name(end: Row) -> str:
        return str(end["hostname"] or end["router_id"])

    return [
        {"area": link["area"], "from": name(end)}
        | {"to": " ".join(name(other) for other in link["ends"] if other is not end)}
        | end
        | {key: link[key] for key in link.keys() & {"family"}}
        for link in links
        for end in link["ends"]
    ]


def _detail(key: str, value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, dict):
        return " ".join(f"{name} {text}" for name, text in details(value) if text != "-") or "-"
    if isinstance(value, list):
        between = "; " if any(isinstance(each, dict) for each in value) else " "
        return between.join(_detail(key, each) for each in value) or "-"
    if value is None:
        return "-"
    if key in _MOMENTS:
        return datetime.fromtimestamp(value).astimezone().isoformat(" ", "seconds")
    if key.endswith("_s"):
        return format_age(value) if value >= 60 else format_duration(value)
    return format_rate(value) if key.endswith("_bps") else str(value)


def details(row: Row) -> Iterator[tuple[str, str]]:
    """A label and a readable value for every key of a row, for `--detail`."""
    for key, value in row.items():
        words = key.removesuffix("_s").removesuffix("_bps").split("_")
        yield " ".join(w.upper() if w in _ACRONYMS else w for w in words), _detail(key, value)
