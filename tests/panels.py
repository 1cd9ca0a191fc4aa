"""Tall tables whose rows come in clusters."""

import numpy as np
import pandas as pd


def panel(seed=0, n_clusters=800, n_rows=24_000, cause=0.0):
    """The clusters differ in their values, and in how often they lack b and c.

    `cause` is the slope of c's log odds on a. The clusters are in "id", and their rows lie apart.
    """
    rng = np.random.default_rng(seed)
    shares = rng.uniform(1, 3, n_clusters)
    key = rng.choice(n_clusters, n_rows, p=shares / shares.sum())
    x = rng.normal(size=(n_clusters, 3))[key] + rng.normal(size=(n_rows, 3))
    odds = rng.normal(-1, 1, (n_clusters, 2))[key] + np.outer(x[:, 0], [0, cause])
    x[:, 1] = np.exp(x[:, 1])
    x[:, 1:][rng.logistic(size=odds.shape) < odds] = np.nan
    arm = rng.choice(["low", "high", "placebo"], n_clusters)[key]
    return pd.DataFrame(x, columns=["a", "b", "c"]).assign(arm=arm, id=key)
