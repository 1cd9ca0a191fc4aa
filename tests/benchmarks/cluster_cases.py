"""The cases of the calibration benchmark with hundreds of real clusters, and with their sizes."""

from functools import partial

import numpy as np
import pandas as pd

from tests import structured
from tests.benchmarks.common import Case

_MOST_ROWS = 12  # of a cluster, so that a thousand of them stay quick


def drawn(frame, cluster, count, rng):
    """`count` of the table's clusters, drawn with replacement and numbered afresh."""
    groups = [rows[:_MOST_ROWS] for rows in frame.groupby(cluster).indices.values()]
    chosen = [groups[k] for k in rng.integers(len(groups), size=count)]
    number = np.repeat(np.arange(count), [len(rows) for rows in chosen])
    return frame.iloc[np.concatenate(chosen)].assign(**{cluster: number}).reset_index(drop=True)


def _by_cluster(frame, cluster, count, rng, cause=0.0, spare=()):
    """The cause shrinks as the clusters grow in number, so that it is not always found."""
    table = drawn(frame, cluster, count, rng)
    return structured.by_cluster(table, cluster, rng, cause / count**0.5, spare=spare)


def _rarely_whole(frame, cluster, count, rng):
    """3% of the clusters lack y, and another 3% one of the table's own columns."""
    table = drawn(frame, cluster, count, rng)
    table["y"] = rng.normal(size=len(table))
    for column in ("y", rng.choice(table.columns.drop([cluster, "y"]))):
        table[column] = table[column].mask((rng.random(count) < 0.03)[table[cluster]])
    return table


def by_size(rng, count, cause=False, rate=0.15):
    """Clusters of 1 to 30 rows, whose own rates of missing values may follow their size."""
    sizes = rng.integers(1, 31, count)
    chance = rng.beta(0.5, 0.5 / rate, count)
    chance = np.where(sizes > 20, 1.0, chance) if cause else chance
    number = np.repeat(np.arange(count), sizes)
    x, y = rng.normal(size=(2, len(number))) + rng.normal(size=(2, count))[:, number]
    y[rng.random(len(y)) < chance[number]] = np.nan
    return pd.DataFrame({"id": number, "x": x, "y": y})


def cases(real, counts=(200, 1000)):
    for name, (cluster, time) in list(structured.CLUSTERED.items())[real.held_out :: 2]:
        frame, on = structured.clustered_table(name), {"cluster": cluster}
        for count in counts:
            null = partial(_by_cluster, frame, cluster, count)
            yield Case(f"{count} clusters: MCAR", name, null, 400, on)
            rare = partial(_rarely_whole, frame, cluster, count)
            yield Case(f"{count} clusters, a few missing whole: MCAR", name, rare, 400, on)
            yield Case(f"{count} clusters: cause", name, partial(null, cause=6), 150, on)
            if time:
                panel = partial(null, spare=[time])
                yield Case(
                    f"{count} clusters and time: MCAR", name, panel, 200, on | {"time": time}
                )
    for count in (15, 40, 300):
        on, make = {"cluster": "id"}, partial(by_size, count=count)
        yield Case("unequal clusters: MCAR", f"{count}", make, 400, on)
        yield Case("unequal clusters, rare: MCAR", f"{count}", partial(make, rate=0.01), 400, on)
        yield Case(
            f"{count} clusters, the large ones missing", "", partial(make, cause=True), 50, on
        )
