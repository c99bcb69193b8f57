"""A daemon's life: checks, start, signals, and leaving the kernel as it was."""

import asyncio
import ctypes
import gc
import logging
import signal
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Any

import uvloop

from qospf.config.reader import Configuration, load_configuration
from qospf.daemon import control_server
from qospf.daemon.commands import Commands
from qospf.daemon.driver import Driver
from qospf.daemon.logs import start_logging
from qospf.daemon.reloading import Reloader
from qospf.daemon.store import Store
from qospf.daemon.systemd import notify
from qospf.errors import QospfError
from qospf.fib.codec import Stamp
from qospf.fib.kernel import Kernel
from qospf.fib.nftables import load_library
from qospf.wire.address import format_address

log = logging.getLogger(__name__)

_ADOPTION_MARGIN_S = 5
_ALLOCATIONS_PER_COLLECTION = 10_000


def _log_failure(_loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    error = context.get("exception")
    if isinstance(error, QospfError):
        log.error("%s", error, extra={"topic": str(error)})
    else:
        log.error("internal error: %s", context["message"], exc_info=error, extra={"topic": "bug"})


def _return_freed_memory() -> None:
    """libnftables has used a megabyte, which glibc would keep."""
    with suppress(AttributeError):
        ctypes.CDLL(None).malloc_trim(0)


def _reload_quietly(reloader: Reloader) -> None:
    with suppress(QospfError):  # It is in the log.
        reloader.reload()


async def _serve(path: Path, configuration: Configuration, prepared: Callable[[], None]) -> None:
    loop, settings = asyncio.get_running_loop(), configuration.router
    loop.set_exception_handler(_log_failure)
    with ExitStack() as cleanup:
        kernel = Kernel(settings.kernel)
        store = Store(configuration.state_dir)
        stored = store.load()
        listener = control_server.listen(configuration.control_socket, configuration.control_group)
        cleanup.callback(configuration.control_socket.unlink, missing_ok=True)
        for _ in kernel.routes.start():  # We say nothing until we know the host's routes.
            await asyncio.sleep(0)
        driver = Driver(settings, kernel)
        for ending in (signal.SIGTERM, signal.SIGINT):
            loop.add_signal_handler(ending, driver.withdraw)
        reloader = Reloader(path, configuration, driver, store)
        loop.add_signal_handler(signal.SIGHUP, _reload_quietly, reloader)
        driver.router.signalling.ingress.last_number = stored.last_number
        for number, request in stored.reservations.items():
            driver.router.signalling.ingress.restore(number, request)
        if store.drained:
            driver.router.drain(drained=True)
        commands = Commands(driver, kernel, store, reloader.reload)
        if configuration.metrics:
            from qospf.daemon.metrics import serve_metrics

            cleanup.callback((await serve_metrics(configuration.metrics, commands.rows)).close)
        cleanup.callback(kernel.restore)
        cleanup.callback(driver.close)
        kernel.start()
        driver.start(prepared)
        log.info("router %s is running", format_address(settings.router_id))
        relearnt_s = max(each.intervals.dead_s for each in settings.interfaces) + _ADOPTION_MARGIN_S
        cleanup.callback(loop.call_later(relearnt_s, kernel.routes.drop_adopted).cancel)
        # From Python 3.13 start_unix_server looks for the file by the name that it was bound to,
        # which was a passing one (see socket_address).
        server = await asyncio.start_server(
            partial(control_server.serve, commands.answer), sock=listener
        )
        cleanup.callback(server.close)
        gc.freeze()  # No collection need look again at all that was imported.
        gc.set_threshold(_ALLOCATIONS_PER_COLLECTION)
        gc.enable()
        _return_freed_memory()
        notify("READY=1")
        await driver.finished.wait()
        notify("STOPPING=1")
    log.info("withdrawn")


def prepare_for_forking() -> None:
    """Does once what every daemon would otherwise do for itself, whatever its configuration."""
    load_library()
    Stamp.prepare_all()


def run_daemon(path: Path, prepared: Callable[[], None] = lambda: None) -> None:
    """`prepared` is called once the kernel is set up, and nothing is heard until it returns."""
    configuration = load_configuration(path)
    start_logging()
    uvloop.run(_serve(path.absolute(), configuration, prepared))
