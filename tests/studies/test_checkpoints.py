import functools
import shutil
import threading
from pathlib import Path

import pytest

import sagedoa as sd

SCENE = sd.Scene(sd.Array.linear(4, 0.5), [70])
SETTINGS = {"guess": 70}


def study(folder, method, snr=(0,), **options):
    return sd.study(SCENE, [sd.Method("mine", method)], sweep={"snr": snr}, draws=3, checkpoint=folder, **options).rows


class Guesser:
    def __init__(self, guess):
        self.guess = guess

    def __call__(self, *_):
        return [self.guess]


def by_keyword(guess):
    return lambda *_, guess=guess: [guess]


def by_closure(guess):
    held = {"guess": [guess]}
    return lambda *_: held["guess"]


def by_global(guess):
    SETTINGS["guess"] = guess
    return lambda *_: [SETTINGS["guess"]]


def by_partial(guess):
    return functools.partial(Guesser.__call__, Guesser(guess))


@pytest.mark.parametrize(
    "make", [Guesser, by_keyword, by_closure, by_global, by_partial, lambda guess: Guesser(guess).__call__]
)
def test_a_changed_function_is_refused_unless_it_is_vouched_for(make, tmp_path):
    seconds = study(tmp_path, make(70))[0].seconds
    assert study(tmp_path, make(70))[0].seconds == seconds
    with pytest.raises(sd.InputError, match="has changed"):
        study(tmp_path, make(75))
    assert study(tmp_path, make(75), trust_checkpoint=True)[0].seconds == seconds


def test_what_cannot_be_seen_into_is_refused(tmp_path):
    method = Guesser(70)
    method.lock = threading.Lock()
    study(tmp_path, method)
    with pytest.raises(sd.InputError, match="trust_checkpoint"):
        study(tmp_path, method)


def test_adding_points_keeps_the_chunks(tmp_path):
    before = {row.value: row.seconds for row in study(tmp_path, "music", (0, 10))}
    after = {row.value: row.seconds for row in study(tmp_path, "music", (0, 5, 10, 20))}
    assert (before.items() < after.items(), len(list(tmp_path.iterdir()))) == (True, 4)


@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_study_is_extended(version, tmp_path):
    shutil.copytree(Path(__file__).parents[1] / f"stored/study-{version}", tmp_path, dirs_exist_ok=True)
    stored = {file: file.read_text() for file in tmp_path.iterdir()}
    study(tmp_path, "music", (0, 5, 10))
    assert (len(list(tmp_path.iterdir())), {file: file.read_text() for file in stored}) == (3, stored)
