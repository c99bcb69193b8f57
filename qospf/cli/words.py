"""Accepts commands and topics as FRR and BIRD operators type them, abbreviations included."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from typer.core import TyperGroup

from qospf.cli.output import chosen_family
from qospf.errors import InputError
from qospf.inputs.section import suggest

# In the order in which they may stand, each with the family that it chooses.
_PROTOCOL_WORDS = {"ip": "ipv4", "ipv6": "ipv6", "ospf": None, "ospf6": "ipv6", "ospfv3": "ipv6"}


def complete(word: str, names: Collection[str], synonyms: Mapping[str, str], what: str) -> str:
    """The name that `word` spells or unambiguously abbreviates. Abbreviations of synonyms count
    only if no name matches."""
    typed, every = word.lower(), {**synonyms, **{name: name for name in names}}
    if typed in every:
        return every[typed]
    begun = {name for name in names if name.startswith(typed)} or {
        name for other, name in synonyms.items() if other.startswith(typed)
    }
    if len(begun) == 1:
        return begun.pop()
    if begun and typed:
        raise InputError(f"{word!r} may be {' or '.join(sorted(begun))}; type more of it")
    raise InputError(f"there is no {what} {word!r}; {suggest(word, names)}")


def split_protocol(words: Sequence[str], ipv4: bool, ipv6: bool) -> tuple[str | None, list[str]]:
    """The family that the flags or the leading words choose, as in `show ip ospf neighbor` and
    `show ipv6 ospf6 neighbor`, and the remaining words."""
    rest, families = list(words), []
    for word, family in _PROTOCOL_WORDS.items():
        if rest and rest[0].lower() == word:
            del rest[0]
            families.append(family)
    return chosen_family(ipv4 or "ipv4" in families, ipv6 or "ipv6" in families), rest


class AbbreviatedCommands(TyperGroup):
    def resolve_command(self, ctx: Any, args: list[str]) -> Any:
        if args and not (args[0].startswith("-") or ctx.resilient_parsing):
            args = [complete(args[0], self.commands, {}, "command"), *args[1:]]
        return super().resolve_command(ctx, args)
