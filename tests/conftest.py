import captures
import pytest


@pytest.fixture(scope="session")
def files(tmp_path_factory):
    """A folder with one scene in every format. Tests leave it as it is."""
    folder = tmp_path_factory.mktemp("captures")
    captures.write_all(folder)
    return folder
