import pytest

from heartwire.replay.sources import SourceError, SourceOptions, open_all


@pytest.fixture
def open_file(tmp_path):
    """Save the content, and return its one recording or raise why it has none."""

    def open_file(content, name="a.csv", **options):
        (path := tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        (source,) = open_all(str(path), SourceOptions(**options))
        if isinstance(source, SourceError):
            raise source
        return source

    return open_file
