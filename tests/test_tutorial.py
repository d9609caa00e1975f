"""Keeps the printed output in the manual true. Run this file to write it, and the pictures, anew."""

import contextlib
import doctest
import re
import shlex
import shutil
import sys
import tempfile
from pathlib import Path
from unittest import mock

import pytest
from command_line import run

import sagedoa as sd
from sagedoa.cli.examples import EXAMPLES

ROOT = Path(__file__).parents[1]
TUTORIAL = ROOT / "docs/tutorial.md"
SESSION = re.compile(r"^```console\n\$ (sagedoa .*?[^\\])\n(.*?)^```", re.MULTILINE | re.DOTALL)
NUMBER = r"-?\d+(?:\.\d+)?(?:e[+-]\d+)?"


def printed(command):
    with mock.patch("sagedoa.cli.terminal.is_terminal", side_effect=lambda stream: stream in (sys.stdout, sys.stderr)):
        return run(*shlex.split(command.replace("\\\n", " "))[1:]).output


def python_session(page):
    """How many of its statements failed, and how many there are."""
    text = "".join(re.findall(r"^```pycon\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL))
    session = doctest.DocTestParser().get_doctest(text.replace("\n\n", "\n<BLANKLINE>\n"), {}, page.name, None, 0)
    return doctest.DocTestRunner().run(session)


def test_the_tutorial_shows_what_the_commands_print(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sessions = SESSION.findall(TUTORIAL.read_text(encoding="utf-8"))
    assert len(sessions) > 7
    for command, shown in sessions:
        output = printed(command)
        assert max(map(len, output.splitlines())) <= 80, output
        assert re.sub(rf"{NUMBER}|─", "", output).split() == re.sub(rf"{NUMBER}|─", "", shown).split()
        ours, theirs = (list(map(float, re.findall(NUMBER, text))) for text in (output, shown))
        assert ours == pytest.approx(theirs, abs=0.11, rel=1e-4)
        if "demo" in command:
            monkeypatch.chdir("tutorial")
    assert python_session(TUTORIAL) == (0, 4)


def test_the_readmes_example():
    assert python_session(ROOT / "README.md") == (0, 5)


@pytest.mark.parametrize(
    "name", ["estimate", "estimate_wideband", "estimate_paths", "track", "scan", "locate", "calibrate"]
)
def test_the_docstrings_examples(name):
    (example,) = doctest.DocTestFinder().find(getattr(sd, name), globs={})
    failed, attempted = doctest.DocTestRunner().run(example)
    assert (failed, attempted > 0) == (0, True)


def test_the_examples_in_the_help(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run("demo", "--save", ".")
    for name in EXAMPLES.keys() - {"study", "paper", "compile"}:
        run(*run(name, "-h").stdout.splitlines()[-1].split()[1:])
    assert (tmp_path / "ring.json").exists()
    assert "would be lost" in run("demo", "--save", ".", code=2).stderr


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:

        def session(match):
            with contextlib.chdir(Path(folder, "" if "demo" in match[1] else "tutorial")):
                return f"```console\n$ {match[1]}\n{printed(match[1])}```"

        TUTORIAL.write_text(SESSION.sub(session, TUTORIAL.read_text(encoding="utf-8")), encoding="utf-8")
        for picture in Path(folder).glob("tutorial/*.png"):
            shutil.copy(picture, ROOT / "docs/images")
