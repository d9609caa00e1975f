"""The paper's equations transcribed literally into NumPy, for a line along x. Nothing here is shared with
the package or tuned. The one change is the physical sign of the phase.
"""

import numpy as np

RHO, ETA, GAMMA, EPSILON = 0.1, 0.3, 0.5, 1e-3


def steering(x, phi):
    return np.exp(2j * np.pi * x * np.cos(phi))


def algorithm_2(x, covariance, phi):
    def g(phi):
        a = steering(x, phi)
        return (a.conj() @ covariance @ a).real

    def slope(phi):
        a = steering(x, phi)
        return 2 * (a.conj() @ covariance @ (-2j * np.pi * x * np.sin(phi) * a)).real

    while abs(derivative := slope(phi)) > EPSILON:
        t = RHO * (np.pi - phi if derivative > 0 else -phi) / derivative
        height = g(phi)
        while g(phi + t * derivative) < height + ETA * t * derivative**2:
            t *= GAMMA
        phi += t * derivative
    return phi


def search(x, covariance, phi):
    """The new angle, its steering vector, and e and d."""
    phi = algorithm_2(x, covariance, phi)
    a = steering(x, phi)
    e = np.trace(np.outer(a, a.conj()) / len(x) @ covariance).real
    return phi, a, e, np.trace(covariance).real - e


def manifold(x, phi):
    return np.column_stack([steering(x, angle) for angle in phi])


def deterministic_likelihood(y, a, s, sigma):
    """(3a), with a variance for each sensor allowed."""
    sigma = np.broadcast_to(sigma, len(y))
    return -y.shape[1] * np.log(np.pi * sigma).sum() - (np.abs(y - a @ s) ** 2 / sigma[:, None]).sum()


def stochastic_likelihood(y, a, p, sigma):
    """(5a), likewise."""
    n, t = y.shape
    c = (a * p) @ a.conj().T + np.diag(np.broadcast_to(sigma, n))
    return -t * n * np.log(np.pi) - t * np.linalg.slogdet(c)[1] - np.vdot(y, np.linalg.solve(c, y)).real


def deterministic_iteration(method, x, y, phi, s, sigma, alpha):
    (n, t), count = y.shape, len(phi)
    phi, s, d = phi.copy(), s.copy(), np.zeros(count)
    residual = y - manifold(x, phi) @ s
    for m in range(count):
        if method == "sage":
            residual = y - manifold(x, phi) @ s
        share = 1.0 if method == "sage" else alpha[m]
        hidden = share * residual + np.outer(steering(x, phi[m]), s[m])  # (8a), (21a), (36a)
        phi[m], a, _, d[m] = search(x, hidden @ hidden.conj().T / t, phi[m])
        s[m] = a.conj() @ hidden / n  # (10b), (23b), (38b)
    if method == "em":
        return phi, s, (1 - 1 / count) * sigma + (d / alpha).sum() / (count * n), alpha  # (10c)
    if method == "mem":
        sigmas = alpha * sigma * (1 - alpha) + d / n  # (23c)
        return phi, s, sigmas.sum(), sigmas / sigmas.sum()
    return phi, s, d[-1] / n, alpha  # (38c)


def expected_covariance(c_m, c_y, r_y):
    """(12), (25) and (43)."""
    inverse = np.linalg.inv(c_y)
    return c_m @ inverse @ r_y @ inverse @ c_m + c_m - c_m @ inverse @ c_m


def joint_maximum(e, d, n):
    """(31b-c) and (47b-c)."""
    mean = (e + d) / n
    return max((e - mean) / (n - 1), 0.0), d / (n - 1) if e > mean else mean


def stochastic_iteration(method, x, y, phi, p, sigma, alpha):
    (n, t), count, identity = y.shape, len(phi), np.eye(len(x))
    r_y, phi, p, terms = y @ y.conj().T / t, phi.copy(), p.copy(), np.zeros(count)
    for m in range(count):
        if m == 0 or method == "sage":
            old = manifold(x, phi)
            c_y = (old * p) @ old.conj().T + sigma * identity
        share = 1.0 if method == "sage" else alpha[m]
        r_m = expected_covariance(p[m] * np.outer(old[:, m], old[:, m].conj()) + share * sigma * identity, c_y, r_y)
        phi[m], a, e, d = search(x, r_m, phi[m])
        if method == "em":
            p[m] = max((e - share * sigma) / n, 0.0)  # (15b)
            shape = p[m] / sigma * np.outer(a, a.conj()) + share * identity
            terms[m] = np.trace(np.linalg.inv(shape) @ r_m).real / (count * n)  # (17)
        elif method == "mem":
            p[m], terms[m] = joint_maximum(e, d, n)
        else:
            for k in set(range(count)) - {m}:
                b = np.linalg.inv(c_y) @ old[:, k] * p[k]
                p[k] = (p[k] * (1 - old[:, k].conj() @ b) + b.conj() @ r_y @ b).real  # (42), (45)
            p[m], sigma = joint_maximum(e, d, n)
    if method == "sage":
        return phi, p, sigma, alpha
    return phi, p, terms.sum(), terms / terms.sum() if method == "mem" else alpha


def run(method, model, x, y, azimuth, alpha=None, iterations=5000):
    """Algorithm 1 from the paper's start. Returns rows of (log-likelihood, azimuths, powers, noise)."""
    count, stochastic = len(azimuth), model == "stochastic"
    phi, sigma = np.radians(azimuth), 1.0
    state = np.ones(count) if stochastic else np.ones((count, y.shape[1]), complex)
    alpha = np.full(count, 1 / count) if alpha is None else np.array(alpha)
    step = stochastic_iteration if stochastic else deterministic_iteration
    likelihood = stochastic_likelihood if stochastic else deterministic_likelihood
    rows, moved = [], np.inf
    while True:
        power = state if stochastic else (np.abs(state) ** 2).mean(axis=1)
        rows.append((likelihood(y, manifold(x, phi), state, sigma), np.degrees(phi), power, sigma))
        if moved <= EPSILON or len(rows) > iterations:
            return [np.array(column) for column in zip(*rows, strict=True)]
        previous = phi
        phi, state, sigma, alpha = step(method, x, y, phi, state, sigma, alpha)
        moved = np.degrees(np.linalg.norm(phi - previous))
