import pytest

import sweep


@pytest.fixture
def read(tmp_path):
    def from_content(content, **options):
        path = tmp_path / "9319.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return sweep.read(path, **options)

    return from_content
