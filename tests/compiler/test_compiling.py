"""When code is compiled, by whom, and what becomes of it. Each test has a cache of its own, and one small entry."""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path, PurePosixPath, PureWindowsPath

import pytest

from sagedoa.compiler.cache import PACKAGE, kernel_digest, without_length_limit

ESTIMATE = """
import sys, numpy as np, sagedoa as sd
y = np.exp(1j * np.pi * np.cos(np.radians(60)) * np.arange(4))
print(sd.estimate(y, sd.Array.linear(4, 0.5), wavelength=1, sources=1).azimuth.round(3))
"""
TABLE = """
import sys, time, numpy as np
from sagedoa.geometry.response import PlaneWave
from sagedoa.compiler import entries
from sagedoa.compiler import variant
from sagedoa.search.grid import tabulate
def table(points):
    return tabulate(PlaneWave(1, np.ones((3, 1)), np.ones((3, 1))), np.full((points, 3), 1 / 12))
"""
ONE_TILE = TABLE + "print(table(1)[0, 0, 1, 0].round(9), 'numba' in sys.modules)\n"


def environment(cache, mode, **more):
    return os.environ | {"NUMBA_CACHE_DIR": str(cache), "SAGEDOA_COMPILE": mode} | more


def python(code, cache, mode="auto", **more):
    command = [sys.executable, "-c", code]
    return subprocess.run(command, capture_output=True, text=True, check=True, env=environment(cache, mode, **more))


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    cache = tmp_path_factory.mktemp("built")
    outcome = python(ONE_TILE, cache, "always")
    assert outcome.stdout == "1.0 True\n"
    assert outcome.stderr.startswith("Compiling tabulate, which takes about")
    return cache


def test_a_small_problem_is_answered_without_the_compiler(tmp_path):
    outcome = python(ESTIMATE + "print('numba' in sys.modules)", tmp_path)
    assert (outcome.stdout.split(), outcome.stderr) == (["[60.]", "False"], "")
    assert not list(tmp_path.rglob("ready"))


@pytest.mark.parametrize(("mode", "uses_numba"), [("auto", True), ("never", False)])
def test_compiled_code_is_used_if_it_is_there_unless_that_is_refused(built, mode, uses_numba):
    outcome = python(ONE_TILE, built, mode)
    assert (outcome.stdout, outcome.stderr) == (f"1.0 {uses_numba}\n", "")


def test_an_unknown_mode_is_refused(tmp_path):
    with pytest.raises(subprocess.CalledProcessError) as failure:
        python(ONE_TILE, tmp_path, "yes")
    assert "SAGEDOA_COMPILE cannot be 'yes'" in failure.value.stderr


def test_a_call_that_would_take_minutes_is_handed_to_compiled_code(tmp_path):
    outcome = python(TABLE + "print(table(20_000_000)[:, 0, 1].min().round(9), 'numba' in sys.modules)", tmp_path)
    assert outcome.stdout == "1.0 True\n"
    assert "Plain Python is working on the answer meanwhile" in outcome.stderr


def test_small_calls_add_up_and_none_of_them_waits(tmp_path):
    calls = "while 'numba' not in sys.modules:\n    assert table(64)[0, 0, 1, 0].round(9) == 1"
    assert python(TABLE + calls, tmp_path).stderr == ""
    assert list(tmp_path.rglob("ready"))


def test_a_slow_program_suggests_compiling_and_does_not_wait_for_it(tmp_path):
    slowly = "while entries._uncompiled_seconds() < 1.1:\n    table(64)"
    outcome = python(TABLE + "variant.Variant.compile_seconds = 1000\n" + slowly, tmp_path)
    assert outcome.stderr.count("\n") == outcome.stderr.count("`sagedoa compile`") == 1
    assert not list(tmp_path.rglob("ready"))


def test_programs_that_share_a_cache_share_one_compiler(tmp_path):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    command = [sys.executable, "-c", ONE_TILE]
    programs = [subprocess.Popen(command, env=environment(tmp_path, "always"), **pipes) for _ in range(3)]
    said = "".join(program.communicate()[0] for program in programs)
    assert (said.count("1.0 True"), said.count("Compiling")) == (3, 1)


def test_a_cache_on_windows_may_have_a_long_path():
    assert without_length_limit(PureWindowsPath("C:/a/../b")) == r"\\?\C:\b"
    assert without_length_limit(PureWindowsPath("//host/share/b")) == r"\\?\UNC\host\share\b"
    assert without_length_limit(PurePosixPath("/a/b")) == "/a/b"


def is_running(process):
    try:
        return Path(f"/proc/{process}/stat").read_text().rpartition(") ")[2][0] != "Z"
    except OSError:
        return False


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_the_compiling_process_does_not_outlive_a_killed_program(tmp_path):
    code = f"""{ESTIMATE}
from sagedoa.compiler import entries
for entry in entries._entries:
    for variant in entry.variants.values():
        entries._builder.request(variant)
print(entries._builder._process.pid, flush=True)
input()
"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", code], env=environment(tmp_path, "auto"), **pipes) as program:
        program.stdout.readline()
        builder = int(program.stdout.readline())
        assert is_running(builder)
        program.kill()
    for _ in range(600):
        if is_running(builder):
            time.sleep(0.05)
    assert not is_running(builder)
    assert not list(tmp_path.rglob("fit_deterministic*/ready"))  # it was stopped, and did not simply finish


def test_without_another_process_a_later_numba_compiles_by_its_public_path(tmp_path):
    later = "import sys, numba; numba.version_info = numba.version_info._replace(short=(99, 0)); sys.executable = '?'"
    outcome = python(f"{later}\n{ESTIMATE}\nprint('sagedoa.compiler.pipelines' in sys.modules)", tmp_path, "always")
    assert outcome.stdout.split() == ["[60.]", "False"]


def test_the_notice_can_be_silenced(tmp_path):
    silence = "import logging; logging.getLogger('sagedoa').setLevel(logging.ERROR)"
    assert python(silence + ONE_TILE, tmp_path, "always").stderr == ""


@pytest.mark.parametrize(("suffix", "kept"), [("nbi", 0), ("nbc", 100), ("nbc", None)])
def test_damaged_compiled_code_is_discarded_and_built_again(built, tmp_path, suffix, kept):
    cache = shutil.copytree(built, tmp_path / "cache")
    (file,) = cache.rglob(f"*.{suffix}")
    if kept is None:
        file.unlink()
    else:
        file.write_bytes(file.read_bytes()[:kept])
    assert python(ONE_TILE, cache).stdout.startswith("1.0")
    assert "Compiling" in python(ONE_TILE, cache, "always").stderr
    assert python(ONE_TILE, cache, "always").stderr == ""


def test_help_and_version_load_no_numerical_package():
    code = "import sys, atexit; atexit.register(lambda: print(*sys.modules)); from sagedoa.cli import main; main()"
    for option in ("--help", "--version"):
        words = subprocess.run([sys.executable, "-c", code, option], capture_output=True, text=True, check=True)
        assert {"typer", "numpy"} & set(words.stdout.split()) == {"typer"}


def test_the_cache_is_named_after_every_kernel(tmp_path):
    copy = shutil.copytree(PACKAGE, tmp_path / "sagedoa", ignore=shutil.ignore_patterns("__pycache__"))
    files = {copy / "geometry" / "sampling.py", copy / "numerics" / "simd.py"}
    files |= {copy / "compiler" / f"{name}.py" for name in ("backend", "builder", "pipelines", "simd_llvm", "tile")}
    files |= {file for file in copy.rglob("*.py") if b"sagedoa.compiler.decorators import" in file.read_bytes()}
    digests = {kernel_digest(copy)}
    for file in files:
        file.write_bytes(file.read_bytes() + b"#")
        digests.add(kernel_digest(copy))
    assert len(digests) == len(files) + 1 > 20
