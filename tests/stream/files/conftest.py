import pytest

from queuewatch import InputError
from queuewatch.stream.files import ReadOptions, read


@pytest.fixture(scope="session")
def recording(tmp_path_factory):
    """Read text or bytes as a file named `feed`."""
    path = tmp_path_factory.mktemp("files") / "feed"

    def load(content, **options):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read(path, ReadOptions(**options))

    return load


@pytest.fixture(scope="session")
def samples(recording):
    """What a file holds, as each stream's list of times and values."""

    def load(content, **options):
        return {
            feed.name: list(zip(feed.times.tolist(), feed.values.tolist(), strict=True))
            for feed in recording(content, **options).feeds
        }

    return load


@pytest.fixture(scope="session")
def notes(recording):
    """Everything that is said about a file."""
    return lambda content, **options: "\n".join(recording(content, **options).notes)


@pytest.fixture(scope="session")
def refusal(recording):
    """The message with which a file is refused."""

    def load(content, **options):
        with pytest.raises(InputError) as caught:
            recording(content, **options)
        return str(caught.value)

    return load
