"""Runs the daemon: start-up checks, signals, and restoring the kernel on exit."""

import asyncio
import ctypes
import logging
import os
import signal
import socket
import sys
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Any

import uvloop

from qospf.config.reader import Configuration, load_configuration
from qospf.control.messages import reading_socket
from qospf.daemon import control_server, restart_file
from qospf.daemon.collector import start_collector
from qospf.daemon.commands import Commands
from qospf.daemon.driver import Driver
from qospf.daemon.logs import start_logging
from qospf.daemon.reloading import Reloader, log_warnings
from qospf.daemon.store import Store
from qospf.daemon.systemd import feed_watchdog, link_control_socket, notify
from qospf.errors import QospfError
from qospf.fib.codec import Stamp
from qospf.fib.kernel import Kernel
from qospf.fib.nftables import load_library
from qospf.fib.routes.messages import prepare_route_stamps
from qospf.wire.address import Family, format_address

log = logging.getLogger(__name__)

_ADOPTION_MARGIN_S = 5


def _log_failure(_loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    error = context.get("exception")
    if isinstance(error, QospfError):
        log.error("%s", error, extra={"topic": str(error)})
    else:
        log.error("internal error: %s", context["message"], exc_info=error, extra={"topic": "bug"})


def _return_freed_memory() -> None:
    """Returns to the system the megabyte that libnftables has freed, which glibc would keep."""
    with suppress(AttributeError):
        ctypes.CDLL(None).malloc_trim(0)


def _reload_quietly(reloader: Reloader) -> None:
    with suppress(QospfError):  # The reloader has logged it.
        reloader.reload()


def _hand_over(driver: Driver, reloader: Reloader) -> None:
    families = tuple(Family)
    with suppress(QospfError):  # The supervisor asked for this; the next daemon reports the file.
        families = reloader.check()
    driver.prepare_restart(families)


def _leave_kernel(kernel: Kernel, driver: Driver, state_dir: Path) -> None:
    if handovers := driver.handovers:
        kept = kernel.hand_over(handovers.keys())
        restart_file.save(state_dir, driver.router.router_id, handovers, kept)
    else:
        kernel.restore()


def _start_again(path: Path) -> None:
    """Executes the currently installed qospf in this same process."""
    os.closerange(3, os.sysconf("SC_OPEN_MAX"))  # libnftables' socket would stay open.
    os.execv(sys.executable, [sys.executable, "-P", "-m", "qospf", "run", "--config", str(path)])


def _listen(configuration: Configuration, cleanup: ExitStack) -> list[socket.socket]:
    """The control socket, followed by the read-only socket if `read_group` is set."""
    path, listeners = configuration.control_socket, []
    wanted = [(path, configuration.control_group, "control_group")]
    if configuration.read_group:
        wanted.append((reading_socket(path), configuration.read_group, "read_group"))
    for own, group, key in wanted:
        listeners.append(control_server.listen(own, group, key))
        cleanup.callback(own.unlink, missing_ok=True)
    link_control_socket(path)
    return listeners


async def _serve(path: Path, configuration: Configuration, prepared: Callable[[], None]) -> bool:
    """Runs the router until it stops. Returns True if this process is to start the next daemon."""
    loop, settings = asyncio.get_running_loop(), configuration.router
    loop.set_exception_handler(_log_failure)
    with ExitStack() as cleanup:
        kernel = Kernel(settings.kernel, settings.router_id, settings.families)
        store = Store(configuration.state_dir)
        stored = store.load()
        listeners = _listen(configuration, cleanup)
        cleanup.callback(asyncio.create_task(feed_watchdog()).cancel)
        for _ in kernel.read_routes():  # Send nothing until the host's routes have been read.
            await asyncio.sleep(0)
        driver = Driver(settings, kernel)
        restarted = restart_file.take(configuration.state_dir, settings.router_id)
        inherited = restarted.routers if restarted else {}
        for family, router in driver.routers.items():
            if family in inherited:
                router.take_over(inherited[family])
        for ending in (signal.SIGTERM, signal.SIGINT):
            loop.add_signal_handler(ending, driver.withdraw)
        reloader = Reloader(path, configuration, driver, store)
        loop.add_signal_handler(signal.SIGUSR1, _hand_over, driver, reloader)
        loop.add_signal_handler(signal.SIGHUP, _reload_quietly, reloader)
        stored.restore(driver.routers)
        if store.drained:
            driver.drain(drained=True)
        commands = Commands(driver, kernel, store, reloader)
        if configuration.metrics:
            from qospf.daemon.metrics import serve_metrics

            serving = serve_metrics(configuration.metrics, commands.every_row, commands.refresh)
            cleanup.callback((await serving).close)
        cleanup.callback(_leave_kernel, kernel, driver, configuration.state_dir)
        cleanup.callback(driver.close)
        kernel.start(restarted.kernel if restarted else None)
        relearnt_s = max(each.intervals.dead_s for each in settings.interfaces) + _ADOPTION_MARGIN_S

        def drop_adopted_later(family: Family) -> None:
            drop = kernel.forwarding[family].routes.drop_adopted
            cleanup.callback(loop.call_later(relearnt_s, drop).cancel)

        for family, convergence in driver.convergence.items():
            if family in inherited:
                convergence.on_first_routes(partial(drop_adopted_later, family))
            else:
                drop_adopted_later(family)
        driver.start(prepared)
        log.info("router %s is running", format_address(settings.router_id))
        # Not start_unix_server: from Python 3.13 it looks for the file by the name that the socket
        # was bound to, which was temporary (see socket_address).
        for listener, answer in zip(listeners, (commands.answer, commands.tell), strict=False):
            server = await asyncio.start_server(
                partial(control_server.serve, answer), sock=listener
            )
            cleanup.callback(server.close)
        for family in settings.families:
            prepare_route_stamps(family)
        start_collector()
        _return_freed_memory()
        notify("READY=1")
        await driver.finished.wait()
        if not driver.restarts_in_place:
            notify("STOPPING=1")
    log.info("restarting gracefully" if driver.handovers else "withdrawn")
    return driver.restarts_in_place


def prepare_for_forking() -> None:
    """Does the start-up work that needs no configuration, so that forked daemons share it."""
    load_library()
    Stamp.prepare_all()
    prepare_route_stamps()


def run_daemon(path: Path, prepared: Callable[[], None] = lambda: None) -> None:
    """`prepared` is called once the kernel is set up. No further packet is read until it
    returns."""
    configuration = load_configuration(path)
    start_logging()
    log_warnings(path, configuration)
    if uvloop.run(_serve(path := path.absolute(), configuration, prepared)):
        _start_again(path)
