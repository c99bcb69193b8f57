"""`qospf show`."""

import tomllib
from collections.abc import Iterator
from contextlib import suppress
from ipaddress import IPv4Network, IPv6Address, IPv6Network, ip_network
from pathlib import Path
from typing import Annotated

import typer

from qospf.cli.output import Ipv4Flag, Ipv6Flag, JsonFlag, print_json, print_table, say, warn
from qospf.cli.show_tables import COLUMNS, Row, Topic, by_sender, details, remarks
from qospf.cli.words import complete, split_protocol
from qospf.control.messages import ALL_FAMILIES
from qospf.errors import InputError, QospfError
from qospf.inputs.section import suggest

SocketOption = Annotated[
    Path | None,
    typer.Option(
        "--socket",
        "-s",
        help="The daemon's control socket. Not needed if only one daemon is running.",
    ),
]

_SYNONYMS = {
    "neighbours": "neighbors",
    "utilization": "utilisation",
    "configuration": "config",
    "running-config": "config",
    "lsadb": "database",
    "lsdb": "database",
    "topology": "links",
}
_DETAIL_WORDS, _JSON_WORD = ("detail", "all"), "json"  # as FRR and BIRD end a command
_TOLD_BY_ADDRESS = (Topic.routes, Topic.reservations)  # These need no column for the family.
# The keys that the NAME in `show TOPIC NAME` is matched against.
_NAMING = (
    *("id", "name", "hostname", "router_id", "address", "interface", "area", "class", "queue"),
    *("advertising_router", "kind", "domain", "domain_name", "source", "source_hostname"),
)


def _topics(begun: str) -> list[str]:
    return [each.value for each in Topic if each.startswith(begun)]


def _names(row: Row) -> Iterator[str]:
    for each in (row, *row.get("ends", ())):
        yield from (str(each[key]) for key in _NAMING if each.get(key) is not None)
    yield from (each.partition("/")[0] for each in row.get("addresses", ()))


def _routes_to(rows: list[Row], asked: IPv4Network | IPv6Network) -> list[Row]:
    """Every class's route for the longest prefix that contains `asked`."""
    covering = (str(asked.supernet(new_prefix=n)) for n in range(asked.prefixlen, -1, -1))
    known = {row["prefix"] for row in rows}
    if (best := next(filter(known.__contains__, covering), None)) is None:
        place = str(asked).removesuffix(f"/{asked.max_prefixlen}")
        raise QospfError(f"OSPF has no route to {place}")
    return [row for row in rows if row["prefix"] == best]


def _network(name: str) -> IPv4Network | IPv6Network:
    with suppress(ValueError):
        return ip_network(name, strict=False)
    raise InputError(f"{name!r} is neither an IPv{6 if ':' in name else 4} address nor a prefix")


def _is_ipv6(name: str) -> bool:
    with suppress(ValueError):
        return bool(IPv6Network(name, strict=False))
    return False


def _select(topic: Topic, rows: list[Row], name: str) -> list[Row]:
    if topic is Topic.routes and (name[:1].isdecimal() or ":" in name):
        return _routes_to(rows, _network(name))
    wanted = {name}
    with suppress(ValueError):  # An IPv6 address can be written in many ways.
        wanted.add(str(IPv6Address(name)))
    with suppress(ValueError):  # An area may also be given as a plain number.
        wanted.add(str(IPv4Network(int(name)).network_address))
    if not (chosen := [row for row in rows if not wanted.isdisjoint(_names(row))]):
        known = dict.fromkeys(each for row in rows for each in _names(row))
        hint = suggest(name, known) if known else "there are none at all"
        raise QospfError(f"nothing in {topic} has the name {name!r}; {hint}")
    return chosen


def _print_rows(topic: Topic, rows: list[Row]) -> None:
    columns = COLUMNS[topic]
    if len({row.get("area") for row in rows} - {None}) > 1:
        columns = {"Area": "area"} | columns
    if len({row.get("family") for row in rows}) > 1 and topic not in _TOLD_BY_ADDRESS:
        columns = {"Family": lambda row: "IPv6" if "family" in row else "IPv4"} | columns
    print_table(
        list(columns),
        ([cell(row) if callable(cell) else row[cell] for cell in columns.values()] for row in rows),
    )
    for remark in remarks(rows):
        say(remark)


def _print_details(rows: list[Row]) -> None:
    for row in rows:
        (title, name), *rest = details(row)
        say(f"{title} {name}", bold=True)
        width = max(len(label) for label, _ in rest)
        for label, text in rest:
            say(f"  {label:<{width}}  {text}")


def _as_json(topic: Topic, rows: list[Row]) -> Row:
    if topic is Topic.status:  # It is one object, so a second family needs a second key.
        return dict(zip(("status", "status_ipv6"), rows, strict=False))
    return {topic.value: rows}


def _print_configuration(text: str, *, as_json: bool) -> None:
    if as_json:
        print_json({"config": tomllib.loads(text)})
        return
    for line in text.rstrip().split("\n"):
        say(line)


def show(
    words: Annotated[
        list[str],
        typer.Argument(
            metavar="TOPIC [NAME|ADDRESS]",
            help=f"One of {', '.join(Topic)}, or an abbreviation. Add a name or an address to show "
            "only the matching rows.",
            autocompletion=_topics,
        ),
    ],
    socket: SocketOption = None,
    as_json: JsonFlag = False,
    detail: Annotated[
        bool, typer.Option("--detail", "-d", help="Show every field of each row.")
    ] = False,
    ipv4: Ipv4Flag = False,
    ipv6: Ipv6Flag = False,
) -> None:
    """Show a running router's state.

    Where IPv4 and IPv6 both run, it shows both.

    Example: sudo qospf show route 198.19.0.3
    """
    from qospf.control.client import Client

    family, words = split_protocol(words, ipv4, ipv6)
    first, *names = words or [Topic.status]
    topic = Topic(complete(first, list(map(str, Topic)), _SYNONYMS, "topic"))
    while names and names[-1] in (*_DETAIL_WORDS, _JSON_WORD):
        word = names.pop()
        detail, as_json = detail or word != _JSON_WORD, as_json or word == _JSON_WORD
    if topic is Topic.routes and names[:1] == ["for"]:
        del names[0]
    if len(names) > (topic not in (Topic.status, Topic.config)):
        raise InputError(f"{names[-1]!r} is one word too many for 'show {topic}'")
    if names and _is_ipv6(names[0]):
        if family == "ipv4":
            raise InputError(f"{names[0]} is an IPv6 address, but IPv4 was asked for")
        family = "ipv6"
    rows = Client(socket).show(topic.value, family=family or ALL_FAMILIES)
    rows = _select(topic, rows, names[0]) if names else rows
    if topic is Topic.config:
        _print_configuration(str(rows[0]), as_json=as_json)
    elif as_json:
        print_json(_as_json(topic, rows))
    elif detail:
        _print_details(by_sender(rows) if topic is Topic.links else rows)
    else:
        _print_rows(topic, by_sender(rows) if topic is Topic.links else rows)
    if not (rows or as_json) and topic in (Topic.demands, Topic.utilisation):
        warn('routers measure only the traffic of a class that has algorithm = "adaptive"')
        warn("'show links' gives the total load of each link")
