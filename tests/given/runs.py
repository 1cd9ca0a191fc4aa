"""Short Monte Carlo runs."""

import numpy as np
from scipy import stats


def results(make, replications, **options):
    """`make` gives a table, or a table and the options that name its roles."""
    rng, found = np.random.default_rng(0), []
    for _ in range(replications):
        made = make(rng)
        frame, roles = made if isinstance(made, tuple) else (made, {})
        found.append(frame.mcar.test(rng=rng, n_resamples=199, **roles, **options))
    return found


def rejected(found):
    return sum(result.pvalue <= 0.05 for result in found)


def holds_size(count, replications):
    return stats.binomtest(count, replications, 0.05, "greater").pvalue > 0.001
