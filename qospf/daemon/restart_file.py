"""The file in which a daemon hands its state to the next one during a graceful restart."""

import logging
import os
from collections.abc import Mapping
from pathlib import Path
from time import time

import msgspec

from qospf.daemon.store import write_durably
from qospf.fib.handover import KernelHandover
from qospf.protocol.restart import Handover
from qospf.wire.address import IPV4, IPV6, Family

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
FILE_NAME = "restart.json"


class Restarted(msgspec.Struct, frozen=True):
    version: int
    kernel_id: str
    router_id: int
    router: Handover | None
    kernel: KernelHandover
    router_ipv6: Handover | None = None  # `router` is IPv4's.

    @property
    def routers(self) -> dict[Family, Handover]:
        both = {IPV4: self.router, IPV6: self.router_ipv6}
        return {family: each for family, each in both.items() if each}


def _kernel_id() -> str:
    """Identifies this boot and network namespace. A reboot or a new container changes it."""
    boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    return f"{boot} {Path('/proc/self/ns/net').stat().st_ino}"


def save(
    folder: Path, router_id: int, routers: Mapping[Family, Handover], kernel: KernelHandover
) -> None:
    path = folder / FILE_NAME
    try:
        restarted = Restarted(
            FORMAT_VERSION, _kernel_id(), router_id, routers.get(IPV4), kernel, routers.get(IPV6)
        )
        write_durably(path, msgspec.json.encode(restarted))
    except OSError as error:
        log.warning(
            "cannot write %s (%s), so the next start is as after a crash, not a graceful restart",
            path,
            error.strerror,
        )


def take(folder: Path, router_id: int) -> Restarted | None:
    """Reads the file and deletes it. After the grace period, only the host's original sysctls and
    qdiscs are kept from it, to be restored when the daemon stops."""
    if not os.path.lexists(path := folder / FILE_NAME):
        return None
    try:
        data = path.read_bytes()
        path.unlink()
        restarted = msgspec.json.decode(data, type=Restarted)
        if restarted.version > FORMAT_VERSION:
            raise ValueError(f"a newer qospf wrote it, as version {restarted.version}")
        if restarted.kernel_id != _kernel_id():
            return None
    except (OSError, ValueError, msgspec.DecodeError, RecursionError) as error:
        log.warning(
            "cannot use %s (%s), so this start is as after a crash, not a graceful restart",
            path,
            error,
        )
        return None
    until_s = min((each.until_s for each in restarted.routers.values()), default=0)
    if until_s > time() and restarted.router_id == router_id:
        return restarted
    found = restarted.kernel.only_found()
    return msgspec.structs.replace(restarted, router=None, router_ipv6=None, kernel=found)
