"""A daemon's life: checks, start, signals, and leaving the kernel as it was."""

import asyncio
import logging
import signal
from collections.abc import Iterable
from contextlib import ExitStack
from functools import partial
from time import monotonic
from typing import Any

import uvloop

from qospf.config.reader import Configuration
from qospf.daemon import control_server
from qospf.daemon.commands import answer
from qospf.daemon.driver import Driver
from qospf.daemon.logs import start_logging
from qospf.errors import QospfError
from qospf.fib.kernel import Kernel
from qospf.wire.address import format_address

log = logging.getLogger(__name__)

_ADOPTION_MARGIN_S = 5


def _log_failure(_loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    error = context.get("exception")
    if isinstance(error, QospfError):
        log.error("%s", error, extra={"topic": str(error)})
    else:
        log.error("internal error: %s", context["message"], exc_info=error, extra={"topic": "bug"})


async def _serve(configuration: Configuration) -> None:
    loop, settings = asyncio.get_running_loop(), configuration.router
    loop.set_exception_handler(_log_failure)
    with ExitStack() as cleanup:
        kernel = Kernel()
        listener = control_server.listen(configuration.control_socket)
        cleanup.callback(configuration.control_socket.unlink, missing_ok=True)
        driver = Driver(settings, kernel)
        for number in (signal.SIGTERM, signal.SIGINT):
            loop.add_signal_handler(number, driver.withdraw)
        loop.add_signal_handler(
            signal.SIGHUP, log.warning, "SIGHUP ignored: restart to change the configuration"
        )

        def handle(request: dict[str, Any]) -> Iterable[object]:
            driver.router.area.clock.now = monotonic()
            return answer(driver.router, kernel, request)

        cleanup.callback(kernel.restore)
        cleanup.callback(driver.close)
        kernel.start()
        driver.start()
        log.info("router %s is running", format_address(settings.router_id))
        relearnt_s = max(each.intervals.dead_s for each in settings.interfaces) + _ADOPTION_MARGIN_S
        cleanup.callback(loop.call_later(relearnt_s, kernel.routes.drop_adopted).cancel)
        server = await asyncio.start_unix_server(
            partial(control_server.serve, handle), sock=listener
        )
        cleanup.callback(server.close)
        await driver.finished.wait()
    log.info("withdrawn")


def run_daemon(configuration: Configuration) -> None:
    start_logging()
    uvloop.run(_serve(configuration))
