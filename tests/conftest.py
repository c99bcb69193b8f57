import os
from pathlib import Path

import pytest
from hypothesis import settings

from qospf.errors import QospfError
from qospf.lab.programs import find_program
from qospf.lab.running import require_lab_privileges

settings.register_profile("steady", deadline=None, derandomize=True, database=None)
settings.load_profile("steady")


def _missing(reason):
    if os.environ.get("CI"):
        pytest.fail(reason, pytrace=False)
    pytest.skip(reason)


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
