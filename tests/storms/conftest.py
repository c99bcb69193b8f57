from tests.support.families import family, pytest_generate_tests  # noqa: F401
