"""Summarises an LSA's content in one line, from the data that `wire.describe` gives."""

from typing import Any

from qospf.units import format_duration, format_rate


def _te_link(link: dict[str, Any]) -> str:
    rates = {"bandwidth": link["bandwidth_bps"], "reservable": link["reservable_bps"]}
    rates["unreserved"] = link["unreserved_bps"][-1] if link["unreserved_bps"] else None
    parts = [f"link to {link['id'] or link['remote_router']}"]
    if link["remote_domain"]:
        parts.append(f"in domain {link['remote_domain']}")
    parts += [f"{name} {format_rate(rate)}" for name, rate in rates.items() if rate is not None]
    if link["delay_s"] is not None:
        parts.append(f"delay {format_duration(link['delay_s'])}")
    return ", ".join(parts)


def _destination(lsa: dict[str, Any]) -> str:
    return str(lsa.get("prefix") or f"mask {lsa['mask']}")


def _prefixes(lsa: dict[str, Any]) -> str:
    return ", ".join(each["prefix"] for each in lsa["prefixes"]) or "no prefixes"


def lsa_content(lsa: dict[str, Any]) -> str:
    if "error" in lsa:
        return f"malformed: {lsa['error']}"
    match lsa["kind"]:
        case "router":
            neighbors = [link["id"] for link in lsa["links"] if link["type"] != "stub"]
            stubs = f"{len(lsa['links']) - len(neighbors)} stubs; " * (lsa["type"] == 1)
            return f"{stubs}links to {', '.join(neighbors) or 'nobody'}"
        case "network":
            mask = f"mask {lsa['mask']}; " if "mask" in lsa else ""
            return f"{mask}routers {', '.join(lsa['routers'])}"
        case "summary" | "asbr-summary" | "inter-area-prefix":
            return f"{_destination(lsa)}, metric {lsa['metric']}"
        case "inter-area-router":
            return f"router {lsa['router']}, metric {lsa['metric']}"
        case "external" | "nssa":
            return f"{_destination(lsa)}, type {lsa['metric_type']} metric {lsa['metric']}"
        case "link":
            return f"address {lsa['address']}; {_prefixes(lsa)}"
        case "intra-area-prefix":
            return _prefixes(lsa)
        case "domain" if offer := lsa["offer"]:
            path = " ".join(map(str, offer["path"])) or "ours"
            return f"domain {offer['domain']}, path {path}, {len(offer['prefixes'])} prefixes"
        case "traffic" if plan := lsa["plan"]:
            return f"a part of plan {plan['serial']}, which has {plan['parts']} part(s)"
        case "traffic" if plan := lsa["confirms"]:
            return f"confirms plan {plan['serial']} of {plan['leader']}"
        case "traffic":
            total_bps = sum(each["entering_bps"] + each["relayed_bps"] for each in lsa["demands"])
            return f"{len(lsa['demands'])} demands, {format_rate(total_bps)}"
        case "abandon" if lsa["serial"] is not None:
            return "ordered convergence is abandoned: no router waits for its update slot"
        case "te" | "inter-as-te":
            address = [f"router address {lsa['router_address']}"] if lsa["router_address"] else []
            return "; ".join(address + [_te_link(link) for link in lsa["links"]])
        case "router-info":
            parts = [lsa["hostname"], {True: "DiffServ", False: "no DiffServ"}.get(lsa["diffserv"])]
            parts += [f"class {each['name']} ({each['algorithm']})" for each in lsa["classes"]]
            return ", ".join(filter(None, parts))
    return f"{lsa['length']} bytes"
