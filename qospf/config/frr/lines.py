"""Splits an frr.conf into blocks of lines, and tracks which lines the import has used."""

import re
from collections.abc import Callable, Iterator
from typing import NoReturn, TypeVar

from msgspec import Struct, field

from qospf.errors import InputError

T = TypeVar("T")

_BLOCKS = re.compile(
    r"(interface(?! \S+ area )|router|vrf|key chain|route-map|line) .*|bfd|mpls ldp|segment-routing"
)
# Top-level commands. As in vtysh, a line's words say which block it belongs to.
_AT_THE_TOP = re.compile(
    r"(frr|hostname|log|service|password|enable password|debug|access-list|router-id"
    r"|ip(v6)? (route|prefix-list|forwarding|router-id|protocol|nht)|no ip(v6)? forwarding)( .*)?"
)
_ENDS = ("exit", "end", "exit-vrf")
_FREE_TEXT = ("description", "banner")
_SECRET = re.compile(r"\b(password|authentication-key|md5|key-string|hash-algo \S+ key) .*")


class Line(Struct, eq=False):
    file: str
    number: int
    text: str
    why_left: str | None = None  # why the line, or part of it, was not converted
    is_read: bool = False

    def fail(self, problem: str) -> NoReturn:
        raise InputError(f"{self.file}: line {self.number}: {problem}, in {self.shown[:80]!r}")

    def parse(self, text: str, parser: Callable[[str], T]) -> T:
        try:
            return parser(text)
        except ValueError as error:
            self.fail(str(error))

    @property
    def shown(self) -> str:
        return _SECRET.sub(r"\1 (hidden)", self.text)


class Block(Struct, eq=False):
    opening: Line | None
    lines: list[Line] = field(default_factory=list)

    def take(self, pattern: str) -> Iterator[tuple[Line, re.Match[str]]]:
        """Yields the lines that match `pattern`, and marks them as read."""
        for line in self.lines:
            if match := re.fullmatch(pattern, line.text):
                line.is_read = True
                yield line, match

    def first(self, pattern: str) -> Line | None:
        return next((line for line in self.lines if re.fullmatch(pattern, line.text)), None)

    def has(self, pattern: str) -> bool:
        return bool(list(self.take(pattern)))

    def last(self, words: str, parser: Callable[[str], T]) -> T | None:
        """The value after these words. A later line replaces an earlier one."""
        values = [
            line.parse(match[1] or "", parser) for line, match in self.take(rf"{words}(?: (\S+))?")
        ]
        return values[-1] if values else None


def read_blocks(text: str, file: str) -> list[Block]:
    """The file's blocks. The first holds the top-level lines."""
    blocks = [block := Block(None)]
    is_nested = False
    for number, raw in enumerate(text.split("\n"), 1):
        line = Line(file, number, " ".join(raw.split()))
        if not line.text or line.text[0] in "!#":
            continue
        if line.text[-1] in "{};" and not (
            line.text.startswith(_FREE_TEXT) or _SECRET.search(line.text)
        ):
            line.fail("this is not FRR's syntax, and only an frr.conf can be imported")
        if line.text in _ENDS:
            block, is_nested = (block if is_nested else blocks[0]), False
        elif line.text in ("link-params", "exit-link-params"):
            is_nested = line.text == "link-params"
        elif _BLOCKS.fullmatch(line.text):
            blocks.append(block := Block(line))
            is_nested = False
        elif _AT_THE_TOP.fullmatch(line.text) and not raw.startswith((" ", "\t")):
            blocks[0].lines.append(line)
        else:
            block.lines.append(line)
    return blocks
