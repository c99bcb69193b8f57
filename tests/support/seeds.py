"""Long seeded tests run their first seeds in `make test`, and the rest in `make test-seeds`."""

from itertools import cycle

import pytest

from qospf.wire.address import Family


def seeds(every, *, quick):
    return [*every[:quick], *(pytest.param(n, marks=pytest.mark.more_seeds) for n in every[quick:])]


def seeds_in_turn(name, every, *, quick):
    """Parametrises a test by its seed. IPv4 and IPv6 take turns, as most of the code that a seed
    exercises is the same for both, and running every seed twice would take too long."""
    cases = (
        pytest.param(seed, family, marks=[pytest.mark.more_seeds] * (place >= quick))
        for place, (seed, family) in enumerate(zip(every, cycle(Family), strict=False))
    )
    return pytest.mark.parametrize((name, "family"), list(cases), indirect=["family"])
