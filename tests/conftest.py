import captures
import pytest
from threadpoolctl import threadpool_limits


@pytest.fixture(scope="session", autouse=True)
def _one_blas_thread():
    """More only slow the tests' small matrices down."""
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def files(tmp_path_factory):
    """A folder with one scene in every format. Tests leave it as it is."""
    folder = tmp_path_factory.mktemp("captures")
    captures.write_all(folder)
    return folder
