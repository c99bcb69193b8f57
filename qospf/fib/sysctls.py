"""The kernel settings that routing by class needs, and their values before we came."""

import logging
import socket
from collections.abc import Iterable, Iterator
from pathlib import Path

from qospf.fib.state import WantedInterface

log = logging.getLogger(__name__)

_CONF = Path("/proc/sys/net/ipv4/conf")
_STRICT, _LOOSE = "1", "2"

_Key = tuple[int | str, str]  # an interface's index, which survives a rename, or "all" or "default"


def _path(key: _Key) -> Path:
    scope, setting = key
    return _CONF / (scope if isinstance(scope, str) else socket.if_indextoname(scope)) / setting


def _read(key: _Key) -> str | None:
    try:
        return _path(key).read_text().strip()
    except OSError:
        return None


def _write(key: _Key, value: str) -> None:
    if _read(key) in (value, None):
        return
    try:
        _path(key).write_text(value)
    except OSError as error:
        if _read(key) is not None:  # Otherwise the interface has just gone.
            name = f"net.ipv4.conf.{_path(key).parent.name}.{key[1]}"
            log.warning("cannot set %s to %s (%s); set it yourself", name, value, error.strerror)


class Sysctls:
    def __init__(self) -> None:
        self._found: dict[_Key, str] = {}
        self._wanted: dict[_Key, str] = {}

    def start(self) -> None:
        if _read(("all", "forwarding")) == "0":
            # Switching it overwrites all of these too.
            scopes: list[int | str] = [
                "all",
                "default",
                *(index for index, _ in socket.if_nameindex()),
            ]
            for key in [*((scope, "forwarding") for scope in scopes), ("all", "accept_redirects")]:
                self._remember(key)
            _write(("all", "forwarding"), "1")

    def set(self, interfaces: Iterable[WantedInterface]) -> None:
        # A redirect would move all of a host's traffic to one class's next hop.
        wanted: dict[_Key, str] = {("all", "send_redirects"): "0"}
        for interface in interfaces:
            wanted[interface.index, "send_redirects"] = "0"
            wanted[interface.index, "ignore_routes_with_linkdown"] = "1"
            if interface.transit and (mode := self._reverse_path_mode(interface)):
                wanted[interface.index, "rp_filter"] = mode
        for key in self._wanted.keys() - wanted.keys():
            if key in self._found:
                _write(key, self._found.pop(key))
        for key, value in wanted.items():
            if self._wanted.get(key) != value:
                self._remember(key)
                _write(key, value)
        self._wanted = wanted

    def differences(self) -> Iterator[str]:
        for key, value in {("all", "forwarding"): "1", **self._wanted}.items():
            if (found := _read(key)) not in (None, value):
                scope = key[0] if isinstance(key[0], str) else socket.if_indextoname(key[0])
                yield f"net.ipv4.conf.{scope}.{key[1]} is {found}, and should be {value}"

    def restore(self) -> None:
        for key, value in self._found.items():
            _write(key, value)
        self._found, self._wanted = {}, {}

    def _remember(self, key: _Key) -> None:
        if key not in self._found and (value := _read(key)) is not None:
            self._found[key] = value

    def _reverse_path_mode(self, interface: WantedInterface) -> str | None:
        """Class paths differ from the way back, so strict filtering would drop their packets."""
        key = (interface.index, "rp_filter")
        everywhere = _read(("all", "rp_filter")) or "0"
        if not interface.unnumbered:
            return (
                _LOOSE
                if max(everywhere, self._found.get(key) or _read(key) or "0") == _STRICT
                else None
            )
        # With no route to the neighbour yet, even loose mode drops its hellos.
        if everywhere != "0" and self._wanted.get(key) != "0":
            log.warning(
                "%s: is unnumbered, and so needs net.ipv4.conf.all.rp_filter = 0", interface.name
            )
        return "0"
