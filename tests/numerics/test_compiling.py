import os
import shutil
import subprocess
import sys

from sagedoa.numerics.cache import PACKAGE, kernel_digest

ESTIMATE = """
import numpy as np, sagedoa as sd
y = np.exp(1j * np.pi * np.cos(np.radians(60)) * np.arange(4))
print(sd.estimate(y, sd.Array.linear(4, 0.5), wavelength=1, sources=1).azimuth.round(3))
"""
SMALL_ENTRY = """
import numpy as np, sagedoa as sd
from sagedoa.geometry.response import PlaneWave
from sagedoa.search.grid import tabulate
tabulate(PlaneWave(1, np.zeros((3, 1)), np.zeros((3, 1))), np.zeros((1, 3)))
"""


def python(code, **environment):
    command = [sys.executable, "-c", code]
    return subprocess.run(command, capture_output=True, text=True, check=True, env=os.environ | environment)


def test_a_later_numba_takes_the_public_path(tmp_path):
    later = "import sys, numba; numba.version_info = numba.version_info._replace(short=(99, 0))"
    outcome = python(
        f"{later}\n{ESTIMATE}\nprint('sagedoa.numerics.pipelines' in sys.modules)", NUMBA_CACHE_DIR=str(tmp_path)
    )
    assert outcome.stdout.split() == ["[60.]", "False"]
    assert outcome.stderr.count("Compiling") == 1


def test_the_notice_comes_only_while_compiling_and_can_be_silenced(tmp_path):
    first, second = (python(SMALL_ENTRY, NUMBA_CACHE_DIR=str(tmp_path / "a")).stderr for _ in range(2))
    assert (len(first.splitlines()), "once" in first, second) == (1, True, "")
    silence = "import logging; logging.getLogger('sagedoa').setLevel(logging.ERROR)"
    assert python(silence + SMALL_ENTRY, NUMBA_CACHE_DIR=str(tmp_path / "b")).stderr == ""


def test_damaged_compiled_code_is_built_again(tmp_path):
    python(SMALL_ENTRY, NUMBA_CACHE_DIR=str(tmp_path))
    for suffix, kept in (("nbi", 0), ("nbc", 100)):
        (file,) = tmp_path.rglob(f"*.{suffix}")
        file.write_bytes(file.read_bytes()[:kept])
        assert "Compiling" in python(SMALL_ENTRY, NUMBA_CACHE_DIR=str(tmp_path)).stderr
    assert python(SMALL_ENTRY, NUMBA_CACHE_DIR=str(tmp_path)).stderr == ""


def test_the_cache_is_named_after_every_kernel(tmp_path):
    copy = shutil.copytree(PACKAGE, tmp_path / "sagedoa", ignore=shutil.ignore_patterns("__pycache__"))
    files = {copy / "geometry" / "sampling.py", *copy.glob("numerics/[sr]*.py")}
    for file in copy.rglob("*.py"):
        if b"sagedoa.numerics.compile import" in file.read_bytes() and file.parent.name != "cli":
            files.add(file)
    digests = {kernel_digest(copy)}
    for file in files:
        file.write_bytes(file.read_bytes() + b"#")
        digests.add(kernel_digest(copy))
    assert len(digests) == len(files) + 1 > 20
