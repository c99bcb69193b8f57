import pytest

from qospf.wire.address import Family
from tests.support.families import chosen


def pytest_generate_tests(metafunc):
    if "family" in metafunc.fixturenames:
        marker = metafunc.definition.get_closest_marker("families")
        families = marker.args if marker else list(Family)
        metafunc.parametrize("family", families, ids=map(str, families), indirect=True)


@pytest.fixture
def family(request):
    with chosen(request.param):
        yield request.param
