"""Long computations are iterators, whose steps yield about how many nodes they have visited."""

from collections.abc import Iterator


def work_off(steps: Iterator[int], budget: int) -> bool:
    """One slice. True if the steps have ended."""
    done = 0
    return all((done := done + work) < budget for work in steps)
