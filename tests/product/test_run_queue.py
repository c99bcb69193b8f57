"""A router delays its computation for other routers only if they may be short of a processor."""

import os
import subprocess
from contextlib import ExitStack

import pytest

from qospf.daemon import run_queue
from qospf.daemon.run_queue import is_machine_crowded
from tests.support.commands import eventually

PROCESSORS = os.cpu_count()


@pytest.mark.parametrize(
    ("text", "is_crowded"),
    [
        (f"0.00 0.00 0.00 {PROCESSORS + 1}/900 4242\n", True),
        (f"99.00 99.00 99.00 {PROCESSORS}/900 4242\n", False),
        ("", False),
        (None, False),
    ],
)
def test_only_the_tasks_that_are_runnable_now_count(tmp_path, monkeypatch, text, is_crowded):
    monkeypatch.setattr(run_queue, "_LOAD_FILE", file := tmp_path / "loadavg")
    if text is not None:
        file.write_text(text)
    assert is_machine_crowded() is is_crowded


def test_a_busy_process_for_each_processor_crowds_the_real_machine():
    with ExitStack() as stack:
        for _ in range(PROCESSORS):
            busy = subprocess.Popen(["nice", "sh", "-c", "while :; do :; done"])
            stack.enter_context(busy)
            stack.callback(busy.kill)
        eventually(is_machine_crowded)
