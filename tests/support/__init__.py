import pytest

pytest.register_assert_rewrite(
    "tests.support.diffserv",
    "tests.support.flows",
    "tests.support.labs",
    "tests.support.virtual",
    "tests.support.commands",
)
