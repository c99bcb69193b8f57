"""Keeping the pauses of Python's garbage collector short.

A full collection holds up every thread, even the one that sends BFD packets, and with a large
database it takes hundreds of milliseconds. So what has survived a slow one is set aside, and is not
looked at again. Such an object is still freed when nothing refers to it. Only a cycle of them would
stay, and the core leaves none that is large.
"""

import gc
from time import thread_time

_THRESHOLDS = 5000, 1, 1  # allocations, and then collections of each younger generation
_LONGEST_PAUSE_S = 0.005
_OLDEST = 2


def start_collector() -> None:
    started = 0.0

    def watch(phase: str, details: dict[str, int]) -> None:
        nonlocal started
        if phase == "start":
            started = thread_time()
        elif details["generation"] == _OLDEST and thread_time() - started > _LONGEST_PAUSE_S:
            gc.freeze()

    gc.freeze()  # all that was imported
    gc.set_threshold(*_THRESHOLDS)
    gc.callbacks.append(watch)
    gc.enable()
