"""Long seeded tests run their first seeds in `make test`, and the rest in `make test-seeds`."""

import pytest


def seeds(every, *, quick):
    return [*every[:quick], *(pytest.param(n, marks=pytest.mark.more_seeds) for n in every[quick:])]
