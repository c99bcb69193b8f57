"""Reloads the configuration, and applies all of it or none of it."""

import logging
from pathlib import Path

from qospf.config.families import running_families
from qospf.config.reader import Configuration, load_configuration
from qospf.daemon.driver import Driver
from qospf.daemon.store import Store
from qospf.errors import InputError, QospfError
from qospf.wire.address import Family

log = logging.getLogger(__name__)


def _fixed(configuration: Configuration) -> dict[str, object]:
    of_router = ("router_id", "area", "area_type", "diffserv")
    of_daemon = ("control_socket", "control_group", "read_group", "state_dir", "metrics")
    fixed = {key: getattr(configuration.router, key) for key in of_router}
    fixed |= {key: getattr(configuration, key) for key in of_daemon}
    settings = configuration.router
    fixed["ipv6"] = settings.families
    fixed["[[area]]"] = [settings.for_family(each).area_types for each in settings.families]
    return fixed | configuration.router.kernel._asdict()


def log_warnings(path: Path, configuration: Configuration) -> None:
    for warning in configuration.warnings:
        log.warning("%s: %s", path, warning)


class Reloader:
    def __init__(self, path: Path, running: Configuration, driver: Driver, store: Store) -> None:
        self._path, self.running, self._driver, self._store = path, running, driver, store

    def check(self) -> tuple[Family, ...]:
        """Raises unless a daemon could start with the file as it is now, and take over from us.
        Returns the families that it would run."""
        if (new := load_configuration(self._path)).state_dir != self.running.state_dir:
            raise InputError(
                f"{self._path}: state_dir has changed; a graceful restart is not possible, "
                "so stop the router and start it again"
            )
        return running_families(new.router)

    def reload(self) -> bool:
        """Reloads the file. Returns True if the configuration changed."""
        try:
            new, old = load_configuration(self._path), self.running
            for key, value in _fixed(new).items():
                if value != _fixed(old)[key]:
                    raise InputError(f"{self._path}: {key}: changing this needs a restart")
            if new != old:
                self._apply(new)
        except QospfError as error:
            log.warning("not reloaded, so the old configuration stays in effect: %s", error)
            raise
        log_warnings(self._path, new)
        log.info("reloaded %s%s", self._path, "" if new != old else ", which has not changed")
        return new != old

    def _apply(self, new: Configuration) -> None:
        try:
            self._driver.reconfigure(new.router)
            # This also ends a drain made by `qospf drain`.
            if self.running.router.drain and not new.router.drain:
                self._store.set_drained(drained=False)
        except QospfError:  # The kernel or the disk refused the change, so roll back.
            self._driver.reconfigure(self.running.router)
            raise
        self.running = new
