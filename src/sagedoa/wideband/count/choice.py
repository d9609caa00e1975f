"""Which model suits the sound: the one that better predicts the directions of the same cells."""

import numpy as np

from sagedoa.wideband.models.joint import JointModel
from sagedoa.wideband.models.model import Candidate
from sagedoa.wideband.models.sparse import SparseModel


def joint_predicts_better(sparse: SparseModel, by_sparse: Candidate, joint: JointModel, by_joint: Candidate) -> bool:
    """Each model is scored at its own fit.

    Both models give a density to a cell's unit vector. The joint one has fitted each source's power in each bin, so
    it is charged one unit for each (Akaike), in proportion to the share of the cells that are scored. Echoes pull
    its directions, so it must also win by the share of the cells that they hold.
    """
    count = len(by_joint.directions)
    if by_sparse.weights is None or not count:
        return True
    cells = sparse.coarse.cells
    charge = count * len(cells[0]) / joint.frames * joint.spectra.overlap
    score = np.sum(joint.log_densities(by_joint.directions, cells)) - charge
    return bool(score > (1 + by_sparse.weights.diffuse) * by_sparse.log_likelihood)
