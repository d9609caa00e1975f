import os
import subprocess
import sys

import captures
import pytest
from threadpoolctl import threadpool_limits

from sagedoa.compiler.cache import working_folder

os.environ["SAGEDOA_COMPILE"] = "always"  # the tests of plain Python ask for it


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


def pytest_sessionstart(session):
    """Compile on all cores, before the workers start."""
    if not hasattr(session.config, "workerinput"):
        subprocess.run([sys.executable, "-m", "sagedoa", "compile"], check=True, capture_output=True)


@pytest.fixture(scope="session", autouse=True)
def nothing_else_compiles():
    """Hold `sagedoa compile` to covering every feature that the tests use."""
    before = set(working_folder().glob("*/ready"))
    yield
    assert set(working_folder().glob("*/ready")) == before
