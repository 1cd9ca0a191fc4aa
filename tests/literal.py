"""The paper's sums written out term by term. Slow, and sharing no code with the package.

Each function takes a 2-D array with NaN for its holes.
"""

import itertools

import numpy as np


def u_statistic(z, r):
    """The paper's T: (1/n) Σ z_i r_i - (1/n(n-1)) Σ_{i≠j} z_i r_j."""
    n = len(z)
    same = sum(z[i] * r[i] for i in range(n))
    different = sum(z[i] * r[j] for i in range(n) for j in range(n) if j != i)
    return same / n - different / (n * (n - 1))


def pairs(x):
    incomplete = [v for v in range(x.shape[1]) if np.isnan(x[:, v]).any()]
    return [(u, v) for u in range(x.shape[1]) for v in incomplete if u != v]


def covariance(x):
    """Pairwise correlations times available-case standard deviations."""
    d = x.shape[1]
    c = np.empty((d, d))
    for u, r in itertools.product(range(d), repeat=2):
        both = ~np.isnan(x[:, u] + x[:, r])
        correlation = np.corrcoef(x[both, u], x[both, r])[0, 1]
        c[u, r] = correlation * np.nanstd(x[:, u], ddof=1) * np.nanstd(x[:, r], ddof=1)
    return c


def t_and_omega(x, chosen):
    """Theorem 2."""
    n, observed = len(x), (~np.isnan(x)).astype(float)
    centred, c = np.nan_to_num(x - np.nanmean(x, axis=0)), covariance(x)
    t = np.array([u_statistic(centred[:, u], observed[:, v]) for u, v in chosen])
    omega = np.empty((len(chosen), len(chosen)))
    for (a, (u, v)), (b, (r, s)) in itertools.product(enumerate(chosen), repeat=2):
        ru, rv, rr, rs = observed.T[[u, v, r, s]]
        first, second = np.mean(ru * rv) / np.mean(ru), np.mean(rr * rs) / np.mean(rr)
        terms = (ru[i] * rr[i] * (rv[i] - first) * (rs[i] - second) for i in range(n))
        omega[a, b] = c[u, r] * sum(terms) / (n - 1)
    return t, omega


def quadratic_form(n, t, matrix):
    inverse = np.linalg.pinv(matrix, 1e-10, hermitian=True)
    return n * t @ inverse @ t, round(np.trace(inverse @ matrix))


def an2(x, indicator=None):
    chosen = [pair for pair in pairs(x) if indicator in (None, pair[1])]
    return quadratic_form(len(x), *t_and_omega(x, chosen))


def an(x):
    incomplete = np.isnan(x).any(axis=0)
    values, observed = x[:, ~incomplete].T, (~np.isnan(x[:, incomplete])).astype(float).T
    t = np.array([u_statistic(z, r) for z in values for r in observed])
    return quadratic_form(len(x), t, np.kron(np.cov(values), np.cov(observed)))


def an1(x):
    """Theorem 1, with both of Lemma 1's terms A and B as the paper prints them."""
    n, observed, chosen = len(x), (~np.isnan(x)).astype(float), pairs(x)
    mean, c = np.nanmean(x, axis=0), covariance(x)

    def e(*columns):
        return observed[:, columns].prod(axis=1).mean()

    t = np.array([u_statistic(np.nan_to_num(x[:, u]), observed[:, v]) for u, v in chosen])
    matrix = np.empty((len(chosen), len(chosen)))
    for (i, (u, v)), (j, (r, s)) in itertools.product(enumerate(chosen), repeat=2):
        a = e(u, v, r, s) - e(u, v, r) * e(s) - e(u, r, s) * e(v) + e(u, r) * e(v) * e(s)
        b = (
            e(u, s) * e(v) * e(r) + e(v, r) * e(u) * e(s) + e(v, s) * e(u) * e(r)
            + 2 * e(r, s) * e(u) * e(v) + 2 * e(u, v) * e(r) * e(s) - e(u, v, s) * e(r)
            - 4 * e(u) * e(v) * e(r) * e(s) - e(u, v) * e(r, s) - e(v, r, s) * e(u)
        )  # fmt: skip
        matrix[i, j] = ((c[u, r] + mean[u] * mean[r]) * a + mean[u] * mean[r] * b) * n / (n - 1)
    return quadratic_form(n, t, matrix)


def little(x, iterations=400):
    """Little (1988), with plain EM a row at a time."""
    n, d = x.shape
    mean, sigma = np.nanmean(x, axis=0), np.diag(np.nanvar(x, axis=0))
    for _ in range(iterations):
        sums, products = np.zeros(d), np.zeros((d, d))
        for row in x:
            m, filled = np.isnan(row), row.copy()
            if m.any():
                slopes = sigma[m][:, ~m] @ np.linalg.inv(sigma[~m][:, ~m])
                filled[m] = mean[m] + slopes @ (row - mean)[~m]
                products[np.ix_(m, m)] += sigma[m][:, m] - slopes @ sigma[~m][:, m]
            sums += filled
            products += np.outer(filled, filled)
        mean = sums / n
        sigma = products / n - np.outer(mean, mean)
    distance, df = 0.0, -d
    for m in np.unique(np.isnan(x), axis=0):
        rows = x[(np.isnan(x) == m).all(axis=1)]
        gap = (rows.mean(axis=0) - mean)[~m]
        distance += len(rows) * gap @ np.linalg.solve(sigma[~m][:, ~m], gap)
        df += (~m).sum()
    return distance, df
