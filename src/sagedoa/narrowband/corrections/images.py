"""The image that a receiver's unequal I and Q paths make: a faint conjugate of a strong signal."""

from collections.abc import Iterator

import numpy as np

from sagedoa._tuning import TUNING
from sagedoa._types import Complexes
from sagedoa.diagnostics import record
from sagedoa.narrowband.task import Corrected, Fitted, Posed
from sagedoa.samples.problems import normalise
from sagedoa.samples.timing import LONGEST_LOOK
from sagedoa.search.layout import steering


def without_images(fitted: Fitted) -> Iterator[Posed]:
    """The problems in which a faint signal is an image, with that taken out."""
    posed = fitted.posed
    problems = fitted.posed.task.problems
    some = fitted.flagged(record.FAINT)
    if not len(some) or posed.corrected.images or posed.task.is_verbatim or problems.is_covariance:
        return
    if problems.values.shape[2] < 2 * len(problems.array):  # too few to tell
        return
    images = {}
    for b in some.tolist():
        samples = problems.corrected(posed.rows[b, None], LONGEST_LOOK)[0]
        if posed.corrected.offsets:
            samples = samples - samples.mean(axis=1, keepdims=True)
        if (image := _image_in(posed.moments.covariance[b], samples)) is not None:
            images[b] = image
    if images:
        again = posed.take(np.array(list(images)))
        again.moments.covariance[:] -= list(images.values())
        normalise(again.moments)
        yield again._replace(known=None, corrected=Corrected(posed.corrected.offsets, True, posed.corrected.impulses))


def _image_in(covariance: Complexes, samples: Complexes) -> Complexes | None:
    """The covariance (N, N) of the faint signals that are conjugates of strong ones, if there are any."""
    snapshots = samples.shape[1]
    energies, vectors = np.linalg.eigh(covariance)
    noise = energies[0]
    series = vectors.conj().T @ samples
    strong = energies - noise > TUNING.faint_power * (energies[-1] - noise)
    mirrored = np.linalg.qr(np.concatenate([series[strong], series[strong].conj()]).T)[0][:, strong.sum() :]
    shares = (np.abs(series @ mirrored.conj()) ** 2).sum(axis=1) / np.maximum((np.abs(series) ** 2).sum(axis=1), 1e-300)
    beyond_chance = shares * snapshots > TUNING.significant_score**2 * (1 + strong.sum())
    is_image = ~strong & beyond_chance & (shares > 0.5 * (1 - noise / np.maximum(energies, 1e-300))) & (shares > 0.1)
    return (vectors * (is_image * shares * energies)) @ vectors.conj().T if is_image.any() else None


def looks_like_image(fitted: Fitted, b: int) -> bool:
    """Whether a faint source's steering vector is the conjugate of a strong one's, which only samples could settle."""
    fits = fitted.batch.fits
    count = fitted.batch.sources[b]
    a = steering(fitted.posed.task.layout, fits.directions[b, :count])
    power = fits.power[b, :count]
    opposite = np.abs(a.T @ a) ** 2 > (1 - TUNING.ordinary_mismatch) * len(a) ** 2
    return bool((opposite & (power[:, None] < TUNING.faint_power * power)).any())
