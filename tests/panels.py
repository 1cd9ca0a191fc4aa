"""Tables whose rows come in clusters, with and without a time."""

import numpy as np
import pandas as pd

from tests import structured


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


def drawn(frame, cluster, count, rng):
    """`count` of the table's clusters, drawn with replacement and cut to twelve rows."""
    groups = [rows[:12] for rows in frame.groupby(cluster).indices.values()]
    chosen = [groups[k] for k in rng.integers(len(groups), size=count)]
    number = np.repeat(np.arange(count), [len(rows) for rows in chosen])
    return frame.iloc[np.concatenate(chosen)].assign(**{cluster: number}).reset_index(drop=True)


def drawn_by_cluster(frame, cluster, count, rng, cause=0.0, spare=()):
    """The cause shrinks as the clusters grow in number, so that it is not always found."""
    table = drawn(frame, cluster, count, rng)
    return structured.by_cluster(table, cluster, rng, cause / count**0.5, spare=spare)


def rarely_whole(frame, cluster, count, rng):
    """3% of the clusters lack y, and another 3% one of the table's own columns."""
    table = drawn(frame, cluster, count, rng)
    table["y"] = rng.normal(size=len(table))
    for column in ("y", rng.choice(table.columns.drop([cluster, "y"]))):
        table[column] = table[column].mask((rng.random(count) < 0.03)[table[cluster]])
    return table


def by_size(rng, count, *, cause=False, rate=0.15):
    """Clusters of 1 to 30 rows, whose own rates of missing values may follow their size."""
    sizes = rng.integers(1, 31, count)
    chance = rng.beta(0.5, 0.5 / rate, count)
    chance = np.where(sizes > 20, 1.0, chance) if cause else chance
    number = np.repeat(np.arange(count), sizes)
    x, y = rng.normal(size=(2, len(number))) + rng.normal(size=(2, count))[:, number]
    y[rng.random(len(y)) < chance[number]] = np.nan
    return pd.DataFrame({"id": number, "x": x, "y": y})


def visits(rng, people, n_visits=6):
    """A score and an outcome y at visits four weeks apart, from each person's own first date."""
    person, visit = np.divmod(np.arange(people * n_visits), n_visits)
    days = pd.to_timedelta(28 * visit + rng.integers(600, size=people)[person], "D")
    score, y = rng.normal(size=(2, len(person)))
    keys = {"id": person, "visit": visit, "date": pd.Timestamp("2021") + days}
    return pd.DataFrame(keys | {"score": score, "y": y + rng.normal(size=people)[person]})


def random_dropout(rng, people):
    frame = visits(rng, people)
    return frame.assign(
        y=frame["y"].mask(frame["visit"] >= rng.geometric(0.12, people)[frame["id"]])
    )


def absent_at_random(rng, units=200, years=12, kept=0.4):
    """A sparse panel, with rows added for its absent years."""
    unit, year = np.divmod(np.arange(units * years), years)
    frame = pd.DataFrame({"unit": unit, "year": 2000 + year, "y": rng.normal(size=len(unit))})
    return frame[rng.random(len(frame)) < kept].mcar.add_absent_rows("year", "unit")


def missed_after_a_high(frame, cluster, time, column, rng):
    """A new column z is missing at 70% of the visits after `column` was in its top fifth."""
    frame = frame.sort_values([cluster, time])
    is_high = frame.groupby(time)[column].rank(pct=True) > 0.8
    follows = is_high.groupby(frame[cluster]).shift(fill_value=False)
    lost = rng.random(len(frame)) < np.where(follows, 0.7, 0.05)
    return frame.assign(z=np.where(lost, np.nan, rng.normal(size=len(frame))))
