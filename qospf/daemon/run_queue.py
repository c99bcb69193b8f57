"""Whether other processes are waiting for a processor, as the routers of a lab do."""

import os

_LOAD_FILE = "/proc/loadavg"
_PROCESSORS = os.cpu_count() or 1  # of the whole machine, as the file counts all its tasks


def is_machine_crowded() -> bool:
    try:
        with open(_LOAD_FILE, "rb", buffering=0) as file:  # noqa: PTH123
            runnable, _ = file.read(128).split()[3].split(b"/")  # proc_loadavg(5)
        return int(runnable) > _PROCESSORS
    except (OSError, IndexError, ValueError):  # A sandbox may hide the file, or mask it.
        return False
