import os
from collections import Counter
from pathlib import Path

import pytest
from hypothesis import settings

from qospf.errors import QospfError
from qospf.lab.programs import find_program
from qospf.lab.running import require_lab_privileges

# Otherwise an assertion that fails in one of these modules shows no values.
pytest.register_assert_rewrite(
    "tests.support", "tests.deploy.machine", "tests.deploy.podman", "tests.interop.peers"
)
settings.register_profile("steady", deadline=None, derandomize=True, database=None)
settings.load_profile("steady")


def _missing(reason):
    if os.environ.get("CI"):
        pytest.fail(reason, pytrace=False)
    pytest.skip(reason)


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    """Mixes the files that mostly wait for labs evenly with those that only compute. Otherwise the
    workers would first fight over the cores, and then all leave them idle."""
    if getattr(config.option, "loadscopereorder", True):  # Only `make test` switches that off.
        return
    needing = Counter(item.path for item in items if item.get_closest_marker("needs"))
    sizes = Counter(item.path for item in items)
    waiting = [path for path in sizes if 2 * needing[path] > sizes[path]]
    computing = [path for path in reversed(sizes) if path not in waiting]  # The storms go early.
    places = {path: n / len(some) for some in (waiting, computing) for n, path in enumerate(some)}
    items.sort(key=lambda item: (places[item.path], item.path))


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    for marker in item.iter_markers("needs"):
        try:
            require_lab_privileges()
            for program in marker.args:
                find_program(program)
        except QospfError as error:
            _missing(str(error))


@pytest.fixture(scope="session")
def samples():
    if not os.environ.get("QOSPF_SAMPLES"):
        pytest.skip("QOSPF_SAMPLES does not name a folder of outside samples")
    return Path(os.environ["QOSPF_SAMPLES"])
