"""Writing to systemd's journal by way of standard error (systemd.exec(5), sd-daemon(3))."""

import os
from contextlib import suppress

ERROR, WARNING, INFO = 3, 4, 6  # as in syslog


def has_standard_error() -> bool:
    with suppress(OSError):
        status = os.fstat(2)
        return os.environ.get("JOURNAL_STREAM") == f"{status.st_dev}:{status.st_ino}"
    return False


def with_priority(text: str, priority: int) -> str:
    return "\n".join(f"<{priority}>{line}" for line in text.split("\n"))
