"""Sets the sysctls that routing by class needs, and restores the host's values afterwards."""

import logging
import os
import socket
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence

from qospf.errors import QospfError
from qospf.fib.state import WantedInterface
from qospf.wire.address import IPV4, IPV6, Family

log = logging.getLogger(__name__)

_STRICT, _LOOSE = "1", "2"
_FORWARDING, _REDIRECTS, _REVERSE_PATH = "forwarding", "send_redirects", "rp_filter"
_SKIP_DEAD_LINKS, _ACCEPT_OWN = "ignore_routes_with_linkdown", "accept_local"
_DISABLED, _ADVERTISEMENTS = "disable_ipv6", "accept_ra"
_AS_HOST, _AS_ROUTER_TOO = "1", "2"  # when a link takes router advertisements

# The scope is "all", "default" or an interface's index, which survives a rename.
_Key = tuple[int | str, str]


def _name(family: Family, key: _Key, between: str = ".") -> str:
    scope, setting = key
    folder = scope if isinstance(scope, str) else socket.if_indextoname(scope)
    return between.join(("net", family, "conf", folder, setting))


def _path(family: Family, key: _Key) -> str:
    return f"/proc/sys/{_name(family, key, '/')}"


def _access(family: Family, key: _Key, value: str | None = None) -> str:
    # Some are polled, and pathlib would take five times as long.
    file = os.open(_path(family, key), os.O_RDONLY if value is None else os.O_WRONLY)
    try:
        if value is None:
            return os.read(file, 32).decode().strip()
        os.write(file, value.encode())
        return value
    finally:
        os.close(file)


def _read(family: Family, key: _Key) -> str | None:
    try:
        return _access(family, key)
    except OSError:  # The interface has just gone.
        return None


def require_ipv6() -> None:
    """Raises if IPv6 is switched off in the whole kernel, or on every link."""
    if not has_ipv6():
        raise QospfError(
            "ipv6 is true, but this kernel has IPv6 switched off or left out; "
            "boot it without ipv6.disable=1, or set ipv6 = false"
        )
    if all(_read(IPV6, (scope, _DISABLED)) != "0" for scope in _scopes()):
        raise QospfError(
            "ipv6 is true, but IPv6 is switched off on this host; "
            "set net.ipv6.conf.all.disable_ipv6 = 0, or set ipv6 = false"
        )


def has_ipv6() -> bool:
    return _read(IPV6, ("all", _DISABLED)) is not None


def why_no_ipv6(name: str) -> str | None:
    """Why the link can have no IPv6 address, if that is so."""
    if (disabled := _read(IPV6, (name, _DISABLED))) == "0":
        return None
    if disabled is None:
        return f"{name} has no IPv6, which needs an MTU of at least 1280"
    return f"IPv6 is switched off on {name}; set net.ipv6.conf.{name}.disable_ipv6 = 0"


def _scopes() -> list[int | str]:
    return ["all", "default", *(index for index, _ in socket.if_nameindex())]


class Sysctls(ABC):
    """The settings of one family. None is changed until the family has an interface."""

    family: Family
    checks_sources = False  # Some link from another router has reverse-path filtering.

    def __init__(self) -> None:
        self._interfaces: Sequence[WantedInterface] = ()
        self._is_routing = False
        self._uplinks: frozenset[int] = frozenset()
        self._opened: frozenset[int] = frozenset()
        self._found: dict[_Key, str] = {}
        self._wanted: dict[_Key, str] = {}
        self._stuck: set[_Key] = set()

    @property
    @abstractmethod
    def forwards(self) -> bool: ...

    @abstractmethod
    def has_silent_change(self) -> bool:
        """Whether a setting has changed that causes no event."""

    @abstractmethod
    def _with_forwarding(self) -> list[_Key]:
        """The settings that the kernel overwrites when `all.forwarding` is switched."""

    @property
    def drops_detours(self) -> bool:
        """Whether strict reverse-path filtering is on and cannot be loosened."""
        links = (each.index for each in self._interfaces if not each.unnumbered)
        return any((index, _REVERSE_PATH) in self._stuck for index in links)

    @property
    def is_stuck(self) -> bool:
        """Whether some sysctl could not be set."""
        return bool(self._stuck)

    def set(self, interfaces: Sequence[WantedInterface]) -> None:
        self._interfaces = interfaces
        self._is_routing |= bool(interfaces)
        self.repair()

    def set_uplinks(self, links: Iterable[int]) -> None:
        """Sets the links of the routes that we redistribute. When such a link loses carrier, its
        routes must yield to OSPF's."""
        if (uplinks := frozenset(links)) != self._uplinks:
            self._uplinks = uplinks
            self.repair()

    def closed_to_own(self, links: Iterable[int]) -> frozenset[int]:
        """Those of the `links` on which the host has `accept_local` off, if we may turn it on."""
        if self._read(("all", _ACCEPT_OWN)) != "0" or not self._may_write(("all", _ACCEPT_OWN)):
            return frozenset()
        keys = {index: (index, _ACCEPT_OWN) for index in links}
        return frozenset(
            n for n, key in keys.items() if (self._found.get(key) or self._read(key)) == "0"
        )

    def open_to_own(self, links: frozenset[int]) -> None:
        """Sets `accept_local` on these links, as our own packets may come back in a U-turn."""
        if links != self._opened:
            self._opened = links
            self.repair()

    def repair(self) -> list[str]:
        """Sets every wanted value. Returns a description of each change."""
        repaired = []
        before, self._wanted = self._wanted, self._now_wanted() if self._is_routing else {}
        for key in before.keys() - self._wanted.keys():
            self._stuck.discard(key)
            if (found := self._found.pop(key, None)) and self._read(key) == before[key]:
                self._write(key, found)
        for key, value in self._wanted.items():
            if (found := self._read(key)) in (value, None):
                self._stuck.discard(key)
                continue
            overwritten = self._with_forwarding() if key == ("all", _FORWARDING) else [key]
            theirs = {each: old for each in overwritten if (old := self._read(each))}
            if self._write(key, value):
                self._found |= theirs
                repaired.append(f"{_name(self.family, key)} was {found}, and is {value} now")
        return repaired

    def differences(self) -> Iterator[str]:
        for key, value in self._now_wanted().items() if self._is_routing else ():
            if (found := self._read(key)) not in (None, value):
                yield f"{_name(self.family, key)} is {found}, and should be {value}"

    def hand_over(self) -> list[tuple[_Key, str]]:
        return list(self._found.items())

    def take_over(self, found: Iterable[tuple[_Key, str]]) -> None:
        self._found = dict(found)

    def restore(self) -> None:
        for key, value in sorted(
            self._found.items(), key=lambda each: each[0] != ("all", _FORWARDING)
        ):
            if self._read(key) not in (value, None):
                self._write(key, value)
        self._found, self._wanted = {}, {}

    def _may_write(self, key: _Key) -> bool:
        try:
            return os.access(_path(self.family, key), os.W_OK)
        except OSError:  # The interface has just gone.
            return False

    def _read(self, key: _Key) -> str | None:
        return _read(self.family, key)

    def _write(self, key: _Key, value: str) -> bool:
        try:
            _access(self.family, key, value)
        except OSError as error:
            if key not in self._stuck and self._read(key) is not None:
                self._stuck.add(key)
                text = "cannot set %s to %s (%s); set it yourself"
                log.warning(text, _name(self.family, key), value, error.strerror)
            return False
        self._stuck.discard(key)
        return True

    def _now_wanted(self) -> dict[_Key, str]:
        wanted: dict[_Key, str] = {("all", _FORWARDING): "1"}
        wanted |= {(index, _SKIP_DEAD_LINKS): "1" for index in self._uplinks}
        for each in self._interfaces:
            wanted[each.index, _FORWARDING] = wanted[each.index, _SKIP_DEAD_LINKS] = "1"
        return wanted


class Ipv4Sysctls(Sysctls):
    family = IPV4

    @property
    def forwards(self) -> bool:
        transit = (each.index for each in self._interfaces if each.transit)
        return not any((index, _FORWARDING) in self._stuck for index in transit)

    def has_silent_change(self) -> bool:
        """Whether `send_redirects` or `accept_local` has changed. Neither causes an event."""
        return any(
            self._read(key) not in (value, None)
            for key, value in self._wanted.items()
            if key[1] in (_REDIRECTS, _ACCEPT_OWN) and key not in self._stuck
        )

    def repair(self) -> list[str]:
        repaired = super().repair()
        links = [each.index for each in self._interfaces if each.transit]
        scopes: list[int | str] = ["all", *links]
        self.checks_sources = any(self._read((n, _REVERSE_PATH)) not in ("0", None) for n in scopes)
        return repaired

    def differences(self) -> Iterator[str]:
        yield from super().differences()
        if (everywhere := self._read(("all", _REVERSE_PATH))) != "0":
            for each in self._interfaces:
                if each.transit and each.unnumbered:
                    yield (
                        f"net.ipv4.conf.all.rp_filter is {everywhere}, and the unnumbered link "
                        f"{each.name} needs 0"
                    )

    def _with_forwarding(self) -> list[_Key]:
        return [*((scope, _FORWARDING) for scope in _scopes()), ("all", "accept_redirects")]

    def _now_wanted(self) -> dict[_Key, str]:
        wanted = super()._now_wanted()
        wanted["all", _REDIRECTS] = "0"  # A redirect would move every class to one's next hop.
        wanted |= {(index, _ACCEPT_OWN): "1" for index in self._opened}
        everywhere = self._read(("all", _REVERSE_PATH)) or "0"
        for interface in self._interfaces:
            wanted[interface.index, _REDIRECTS] = "0"
            if interface.transit and (mode := self._reverse_path_mode(interface, everywhere)):
                wanted[interface.index, _REVERSE_PATH] = mode
        return wanted

    def _reverse_path_mode(self, interface: WantedInterface, everywhere: str) -> str | None:
        """The `rp_filter` to set, if any. A class's path may differ from the route back to the
        source, so strict filtering would drop its packets."""
        key = (interface.index, _REVERSE_PATH)
        if interface.unnumbered:
            # With no route to the neighbour yet, even loose mode drops its hellos.
            if everywhere != "0" and self._wanted.get(key) != _LOOSE:
                text = (
                    "%s: is unnumbered, so rp_filter may drop its neighbour's hellos; "
                    "set net.ipv4.conf.all.rp_filter = 0"
                )
                log.warning(text, interface.name)
            return "0" if everywhere == "0" else _LOOSE
        theirs = self._read(key) or "0"
        if theirs == self._wanted.get(key, _LOOSE):
            theirs = self._found.get(key, theirs)
        return _LOOSE if max(everywhere, theirs) == _STRICT else None


class Ipv6Sysctls(Sysctls):
    """A link that forwards ignores router advertisements, unless its `accept_ra` is 2. And whenever
    forwarding is set anywhere, the kernel drops the default routes learnt on every link where it is
    not 2. So the links that take advertisements get a 2 first, and so do those that come later."""

    family = IPV6

    @property
    def forwards(self) -> bool:
        return ("all", _FORWARDING) not in self._stuck  # A link's own setting does not stop it.

    def has_silent_change(self) -> bool:
        return False

    def repair(self) -> list[str]:
        repaired = super().repair()
        if ("all", _FORWARDING) in self._found:  # A link's set-up may have set `accept_ra` since.
            self._keep_advertisements()
        return repaired

    def restore(self) -> None:
        was_changed = self._found.get(("default", _ADVERTISEMENTS)) == _AS_HOST
        found = {key: old for key, old in self._found.items() if key[1] == _ADVERTISEMENTS}
        self._found = {key: old for key, old in self._found.items() if key not in found}
        self._wanted = {}
        super().restore()  # first, or the routes would be dropped after all
        for scope in _scopes():
            old = found.get(key := (scope, _ADVERTISEMENTS))
            # A link that came later has inherited our default.
            is_ours = old == _AS_HOST or (was_changed and old is None)
            if is_ours and self._read(key) == _AS_ROUTER_TOO:
                self._write(key, _AS_HOST)

    def _with_forwarding(self) -> list[_Key]:
        return [(n, setting) for n in _scopes() for setting in (_FORWARDING, "force_forwarding")]

    def _write(self, key: _Key, value: str) -> bool:
        if key[1] == _FORWARDING and value != "0" and self._wanted and self._may_write(key):
            self._keep_advertisements()
        return super()._write(key, value)

    def _keep_advertisements(self) -> None:
        by_default = self._found.get(("default", _FORWARDING))
        for scope in _scopes()[1:]:  # `all.accept_ra` has no effect.
            key, forwarding = (scope, _ADVERTISEMENTS), (scope, _FORWARDING)
            accepts, forwards = self._read(key), self._read(forwarding)
            was_host = "0" in (forwards, self._found.get(forwarding, by_default))
            if accepts == _AS_HOST and was_host and self._write(key, _AS_ROUTER_TOO):
                if not any(k[1] == key[1] and old == accepts for k, old in self._found.items()):
                    log.info("raised accept_ra from 1 to 2, to go on taking router advertisements")
                self._found[key] = accepts
            elif accepts == _AS_ROUTER_TOO and by_default is None:
                self._found.setdefault(key, accepts)


def sysctls_for(family: Family) -> Sysctls:
    return Ipv6Sysctls() if family is IPV6 else Ipv4Sysctls()
