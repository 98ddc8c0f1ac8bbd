import pytest


@pytest.fixture
def saved(tmp_path):
    """A function that saves text or bytes as a table, and gives its path."""

    def save(content):
        path = tmp_path / "table (1).csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save
