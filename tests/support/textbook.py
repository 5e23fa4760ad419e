"""The method written plainly in NumPy, as the oracle for the production detector.

The estimators, T, f̂ and σ̂ are the paper's, and independent of the kernels. `PinnedRule` is not.
"""

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import bisect, minimize_scalar
from scipy.special import expit, logit

LEAST_K = 0.45


def sample_covariance(X):
    return X.T @ X.conj() / len(X)


def tyler_step(X, C, rho):
    """The right-hand side of the RTE's equation."""
    n, N = X.shape
    distances = np.einsum("ij,ji->i", X.conj(), np.linalg.solve(C, X.T)).real
    return (1 - rho) * N / n * (X.T / distances) @ X.conj() + rho * np.eye(N)


def covariance(X, rho, estimator, *, start=None, tolerance=1e-10):
    N = X.shape[1]
    if estimator == "rscm":
        S = sample_covariance(X)
        return (1 - rho) * S / (np.trace(S).real / N) + rho * np.eye(N)
    C = np.eye(N, dtype=complex) if start is None else start
    for _ in range(20_000):
        following = tyler_step(X, C, rho)
        following *= np.trace(np.linalg.inv(following)).real / N
        change = np.linalg.norm(following - C) / np.linalg.norm(following)
        C = following
        if change < tolerance:
            break
    return C


def statistic(C, y, p):
    def form(a, b):
        return a.conj() @ np.linalg.solve(C, b)

    return abs(form(p, y)) / np.sqrt(form(p, p).real * form(y, y).real)


def spectrum(C, rho, p):
    """h, w and a of the design formula."""
    e, U = np.linalg.eigh(C)
    p = p * np.sqrt(len(p)) / np.linalg.norm(p)
    terms = abs(U.conj().T @ p) ** 2 / e
    return 1 - rho / e, terms / terms.sum(), terms.sum()


def gain(C, rho, n, p):
    h, w, a = spectrum(C, rho, p)
    k = 1 - h.sum() / n
    return a * k**2 * (np.trace(C).real / len(p) - rho) / (len(p) * (w @ h))


def sigma(C, rho, n, p):
    h, w, _ = spectrum(C, rho, p)
    return np.sqrt(w @ h / (2 * (1 - h.sum() / n) * h.mean()))


def least_rho(X, estimator):
    """Where k falls to its floor, or next to nothing if it never does."""
    n, N = X.shape
    if estimator == "rte":
        return max(1 - (1 - LEAST_K) * n / N, 1e-3)
    e = np.linalg.eigvalsh(sample_covariance(X)).clip(0)
    loadings = np.geomspace(1e-11, 1e4, 6000)
    traces = (e / (e + e.mean() * loadings[:, None])).sum(axis=1)
    loading = loadings[traces <= (1 - LEAST_K) * n][0]
    return loading / (1 + loading)


def best_rho(X, p, estimator, *, tolerance=1e-6):
    """A bounded scalar search on logit ρ, over fixed points that start from the last one."""
    last = None

    def loss(x):
        nonlocal last
        last = covariance(X, expit(x), estimator, start=last, tolerance=tolerance)
        return -gain(last, expit(x), len(X), p)

    bounds = logit(least_rho(X, estimator)), logit(0.9999)
    return expit(minimize_scalar(loss, bounds=bounds, method="bounded", options={"xatol": 1e-2}).x)


def threshold(C, rho, n, p, pfa, rule, *, estimator=None, searched=None):
    """The threshold on T. `estimator` and `searched` are as for `PinnedRule`."""
    if rule == "asymptotic":
        return sigma(C, rho, n, p) * np.sqrt(-2 * np.log(pfa) / len(p))
    pinned = PinnedRule(C, rho, n, p, estimator=estimator, searched=searched)
    level, _ = pinned.at(pinned.solve(lambda tilt: np.log(pfa) - pinned.at(tilt)[1]))
    return np.sqrt(level / (1 + level))


def p_value(C, rho, n, p, T, *, estimator=None, searched=None):
    pinned = PinnedRule(C, rho, n, p, estimator=estimator, searched=searched)
    return np.exp(pinned.at(pinned.solve(lambda tilt: pinned.at(tilt)[0] - T**2 / (1 - T**2)))[1])


class PinnedRule:
    """The calibrated rule of docs/reference/method.md, with explicit matrices.

    It repeats the kernel's approximations and tuned constants. So it pins them, and checks the
    kernel's algebra, but cannot say that they are right. The judge of that is the exact false-alarm
    probability of a known covariance, `anmf.evaluation.measures.conditional.Mismatch`.

    Left out, `estimator` is read from tr Ĉ⁻¹ = N, and `searched` is that of a designed ρ; it is 0
    for a fixed one.
    """

    def __init__(self, C, rho, n, p, *, estimator=None, searched=None):
        h, w, _ = spectrum(C, rho, p)
        if estimator is None:
            estimator = "rte" if abs(np.trace(np.linalg.inv(C)) / len(p) - 1) < 1e-5 else "rscm"
        if searched is None:
            searched = 0.5 if rho > 0.9998 else abs(1 - h.sum() / n - LEAST_K) > 1e-5
        true = h * (1 - np.log1p(-h / h.sum())) if estimator == "rte" else h
        self.n, self.w, self.true = n, w, true * h.sum() / true.sum()
        others = null_space(np.sqrt(w)[None])
        self.seen_g = np.linalg.eigvalsh(others.T * h @ others)
        self.true_g = np.linalg.eigvalsh(others.T * self.true @ others)
        G, coupling = others.T * h @ others, others.T @ (h * np.sqrt(w))
        freedom = 1 - np.sum((G @ coupling) ** 2) / (coupling @ G @ coupling)
        self.optimism = 1 + 2 * searched * freedom / (n - self.seen_g.sum())
        spare, lean = n - (1 - w) @ h, (1 - w) @ (h * (1 - h)) / (n - (1 - w) @ h)
        variance = (1 - w) @ ((1 - h) * (h - lean)) ** 2 + (n - len(p) + 1) * lean**2
        excess = (coupling @ coupling / (w @ h) - lean) * spare / np.sqrt(variance)
        self.leaking = np.clip(excess - 1, 0, 1)
        self.extra_variance = 2 * h @ h / h.sum() ** 2 / n if estimator == "rte" else 0

    def at(self, s):
        """The level on T²/(1 − T²) whose saddle point has tilt s, and its ln P."""
        n, seen, x = self.n, self.seen_g, self.true_g / (1 + s * self.true_g)
        spare = np.append((1 - seen) / (1 + s * seen), 1.0)
        count = np.append(np.ones_like(seen), n - len(seen))
        nu = 1 / (count @ spare**2 / (count @ spare) ** 2 + self.extra_variance)
        w = self.w / (1 + s * self.true)
        residual = w @ self.true / w.sum()
        elasticity = w @ (self.true / (1 + s * self.true)) / w.sum() / (w @ self.true)
        expected = count @ (spare * np.append(1 / (1 + s * seen), 1.0)) / (count @ spare)
        A, L = x.sum(), x.sum() ** 2 / (x @ x)
        B = n + 1 - s * A
        grown = 1 / (1 - (1 - seen @ seen / seen.sum()) * A / B / self.true_g.sum())
        zeta = s * A / (nu * grown)
        if not 0 < zeta < 1:
            return 1e300, -1e300
        bend = L - s * A + s * A * (n + 1 - L) / B * (2 * grown - 1 - grown * zeta)
        log_p = -np.log1p(s * self.true_g).sum() + (n + 1) * np.log((n + 1) / B)
        log_p += nu * np.log1p(-zeta) + np.log(L * B / ((n + 1) * bend)) / 2
        margin = self.optimism * B / ((count @ spare) * grown**2 * (1 - zeta))
        unsure = np.clip((elasticity / expected) ** (3 * self.leaking), 0.15, 1)
        return s * residual * (1 + unsure * (margin - 1)), log_p

    def solve(self, rising):
        place = bisect(lambda x: rising(np.exp(x) / self.true_g.sum()), -30, 22, xtol=1e-12)
        return np.exp(place - 1e-11) / self.true_g.sum()
