"""State that survives a restart: this ingress's reservations, and whether it is drained."""

import asyncio
import os
from collections.abc import Callable, Mapping
from functools import lru_cache
from pathlib import Path
from typing import Self

import msgspec

from qospf.errors import InputError, QospfError
from qospf.inputs.text import read_text
from qospf.paths.loose import RESERVING_ALGORITHMS
from qospf.protocol.reservations.admission import MAX_FLOWS
from qospf.protocol.reservations.requests import Request
from qospf.protocol.router import Router
from qospf.wire.address import IPV4, IPV6, Family
from qospf.wire.signalling import is_beyond_first_release

# The file is written as the oldest version that can hold it, so that a downgrade stays possible.
FORMAT_VERSION = 3
_FIRST_VERSION, _WIDE_VERSION, _IPV6_VERSION = 1, 2, 3
FILE_NAME = "reservations.json"
# Its existence means drained, so undoing a drain needs no disk space.
DRAINED_FILE_NAME = "drained.json"


@lru_cache(maxsize=2 * MAX_FLOWS)  # Every write checks every reservation.
def _version_for(request: Request) -> int:
    if request.flow.family is IPV6:
        return _IPV6_VERSION
    is_wide = is_beyond_first_release(request.flow, request.service)
    return _WIDE_VERSION if is_wide or request.name or request.until_s else _FIRST_VERSION


class _Versioned(msgspec.Struct):
    version: int


class Stored(_Versioned):
    last_number: int = 0  # so that no ID is used twice
    reservations: dict[int, Request] = {}

    @classmethod
    def of(cls, last_number: int, reservations: dict[int, Request]) -> Self:
        version = max(map(_version_for, reservations.values()), default=_FIRST_VERSION)
        return cls(version, last_number, reservations)

    def restore(self, routers: Mapping[Family, Router]) -> None:
        """With IPv6 switched off, the IPv4 router keeps the IPv6 reservations, which stay down."""
        register = routers[IPV4].signalling.ingress.register
        register.last_number = max(register.last_number, self.last_number)
        for number, request in self.reservations.items():
            router = routers.get(request.flow.family, routers[IPV4])
            router.signalling.ingress.restore(number, request)


class Store:
    def __init__(self, folder: Path) -> None:
        self._path = folder / FILE_NAME
        self._drained_path = folder / DRAINED_FILE_NAME
        self._writing = asyncio.Lock()
        self._changes = self._saved = 0

    def load(self) -> Stored:
        """A file that cannot be read stops the daemon, rather than being overwritten."""
        if not os.path.lexists(self._path):
            return Stored(_FIRST_VERSION)
        text = read_text(self._path)
        try:
            if (version := msgspec.json.decode(text, type=_Versioned).version) > FORMAT_VERSION:
                raise InputError(
                    f"{self._path}: a newer qospf wrote it, as version {version}; "
                    "run that newer qospf"
                )
            stored = msgspec.json.decode(text, type=Stored)
            for number, request in stored.reservations.items():
                if request.algorithm not in RESERVING_ALGORITHMS or not 0 < number < 1 << 60:
                    raise ValueError(f"reservation {number} has an invalid number or algorithm")
        except (msgspec.DecodeError, ValueError, RecursionError) as error:
            raise InputError(
                f"{self._path}: it is damaged ({error}); repair it, "
                "or move it away to start without the stored reservations"
            ) from None
        return stored

    async def save(self, current: Callable[[], Stored]) -> None:
        """Returns once the state as of this call is on disk. Calls that overlap share a write."""
        self._changes = needed = self._changes + 1
        async with self._writing:
            if self._saved < needed:
                covered, data = self._changes, msgspec.json.encode(current())
                try:
                    await asyncio.to_thread(write_durably, self._path, data)
                except OSError as error:
                    raise QospfError(f"cannot write {self._path}: {error.strerror}") from None
                self._saved = covered

    @property
    def drained(self) -> bool:
        return os.path.lexists(self._drained_path)

    def set_drained(self, *, drained: bool) -> None:
        try:
            if drained and not self.drained:
                write_durably(self._drained_path, msgspec.json.encode(_Versioned(_FIRST_VERSION)))
            elif self.drained and not drained:
                self._drained_path.unlink()
                _sync(self._drained_path.parent)
        except OSError as error:
            raise QospfError(f"cannot change {self._drained_path}: {error.strerror}") from None


def write_durably(path: Path, data: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(".new")
    with draft.open("wb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
    _sync(path.parent)


def _sync(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
