"""Tables for Hypothesis to draw: their columns, dtypes, cause, order, partitions and options."""

import io
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd
from hypothesis import strategies as st

VISITS = ["pre", "wk2", "wk10", "post"]
# Each kind of column as a function of standard normal values, and the dtypes that can hold it.
KINDS = {
    "normal": (lambda z: z, ["float64", "float32", "Float64", "double[pyarrow]"]),
    "skewed": (lambda z: np.exp(3 * z), ["float64", "Float64"]),
    "mostly zero": (lambda z: np.maximum(z - 1, 0), ["float64", "double[pyarrow]"]),
    "counts": (lambda z: np.floor(np.exp(z)), ["Int64", "UInt16", "int32[pyarrow]", "float64"]),
    "flags": (lambda z: z > 0.5, ["boolean", "bool[pyarrow]", object]),
    "labels": (
        lambda z: np.array(VISITS)[np.digitize(z, [-1, 0, 1.5])],
        [object, "string", "category", pd.CategoricalDtype([*VISITS, "unused"], ordered=True)],
    ),
    "numbers as text": (lambda z: np.char.mod("%.2f", z), [object, "string"]),
    "dates": (
        lambda z: np.datetime64("2020-01-01", "s") + (3e6 * z).astype(int),
        ["datetime64[ns]", "datetime64[ms]", "timestamp[us][pyarrow]"],
    ),
    "durations": (lambda z: (600 * np.exp(z)).astype("m8[s]"), ["m8[ns]", "duration[us][pyarrow]"]),
}
ORDERS = {
    "as drawn": lambda cause, holes: np.arange(len(cause)),
    "by the cause": lambda cause, holes: np.argsort(cause),
    "against the cause": lambda cause, holes: np.argsort(-cause),
    "holes first": lambda cause, holes: np.argsort(~holes, kind="stable"),
}
OPTIONS = {
    "default": {},
    "omnibus": {"method": "omnibus"},
    "An": {"method": "An"},
    "little": {"method": "little"},
    "asymptotic": {"calibration": "asymptotic"},
    "permutation": {"calibration": "permutation"},
    "shift": {"calibration": "shift"},
    "rank": {"transform": "rank"},
    "bins": {"transform": "bins"},
    "square": {"transform": "square"},
    "given": {"given": "x0"},
    "cluster": {"cluster": "id"},
    "time": {"time": "t"},
    "panel": {"cluster": "id", "time": "visit"},
    "groups": {"by": "site"},
    "ranks in groups": {"by": "site", "transform": "rank"},
}
# What a file may have around its header and its body.
FILES = {
    None: None,
    "title": "Survey 2025{commas}\n{header}\n{body}",
    "footnote": "{header}\n{body}Source: our own survey.{commas}\n",
}
READINGS = [{}, {"exclude": "x1"}, {"missing_values": {"y": [-99]}}, {"max_levels": 3}]
# Partitions of up to 20,000 rows in all are gathered, so a tall table has more.
SHORT, TALL = (40, 240), (20_400,)


@dataclass(frozen=True)
class Case:
    """y goes missing by x0, with a z of about `strength`. The other holes are at random."""

    seed: int
    n: int
    columns: list  # of (kind, the place of its dtype, the share that is missing)
    strength: float
    order: str
    cuts: list  # in hundredths of the rows; equal ones leave a partition empty
    route: str
    reading: dict
    file: str | None

    @property
    def options(self):
        return {"n_resamples": 199, **OPTIONS[self.route], **self.reading}

    @property
    def parts(self):
        n = len(self.frame)
        edges = [0, *(cut * n // 100 for cut in sorted(self.cuts)), n]
        return [slice(*ends) for ends in pairwise(edges)]

    @cached_property
    def frame(self):
        rng, n = np.random.default_rng(self.seed), self.n
        z = 0.8 * rng.normal(size=(len(self.columns) + 1, n)) + 0.6 * rng.normal(size=n)
        frame = pd.DataFrame()
        for j, (kind, dtype, share) in enumerate(self.columns):
            make, dtypes = KINDS[kind]
            values = pd.Series(make(z[j])).astype(dtypes[dtype % len(dtypes)])
            frame[f"x{j}"] = values.mask(rng.random(n) < share)
        holes = rng.random(n) < 0.2 + self.strength * z[0] * 0.4 / n**0.5
        frame["y"] = np.where(holes, -99 if "missing_values" in self.reading else np.nan, z[-1])
        rows = np.arange(n)
        keys = {
            "id": padded(np.char.mod("p%d", rows // 4), rng),
            "site": padded(rng.choice(["north", "south"], n), rng),
            "t": pd.date_range("2020", periods=n, freq="h"),
            "visit": pd.Categorical.from_codes(rows % 4, VISITS, ordered=True),
        }
        named = OPTIONS[self.route].values()
        frame = frame.assign(**{name: key for name, key in keys.items() if name in named})
        frame = frame.iloc[ORDERS[self.order](z[0], holes)].reset_index(drop=True)
        return through_a_file(frame, FILES[self.file]) if self.file else frame


def padded(labels, rng):
    return np.char.add(labels, rng.choice(["", " "], len(labels)))


def through_a_file(frame, layout):
    header, body = frame.to_csv(index=False, lineterminator="\n").split("\n", 1)
    text = layout.format(header=header, body=body, commas="," * (frame.shape[1] - 1))
    return pd.read_csv(io.StringIO(text), low_memory=False)


def cases(sizes, route):
    """A panel stays out of files, which would lose the order of its visits."""
    column = st.tuples(st.sampled_from(list(KINDS)), st.integers(0, 3), st.sampled_from([0, 0.1]))
    return st.builds(
        Case,
        seed=st.integers(0, 2**32),
        n=st.sampled_from(sizes),
        columns=st.lists(column, min_size=2, max_size=4),
        strength=st.sampled_from([4, 0, 2.5, 10]),
        order=st.sampled_from(list(ORDERS)),
        cuts=st.lists(st.sampled_from([50, 0, 1, 11, 33, 80, 100]), min_size=1, max_size=5),
        route=st.just(route),
        reading=st.sampled_from(READINGS),
        file=st.sampled_from([None, None, *FILES]) if route != "panel" else st.none(),
    )
