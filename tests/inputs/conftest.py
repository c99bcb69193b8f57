import pytest

from qospf import load_topology


@pytest.fixture
def load(tmp_path):
    def load(name, text, encoding="utf-8", **options):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return load_topology(tmp_path / name, **options)

    return load
