"""The signs of a detection limit, and what only resembles them."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from tests import frames
from tests.result.reading import note_of, printed, told

pytestmark = pytest.mark.filterwarnings("ignore::pdmcar.MCARWarning")
LIMIT = "detection-limit"


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def proteins(rng, *, limited):
    """Features in rows, samples in columns."""
    signal = rng.normal(22, 2, (400, 1)) + rng.normal(0, 0.8, (400, 8))
    weak = signal < rng.normal(20.5, 0.7, signal.shape)
    return pd.DataFrame(signal).mask(weak if limited else rng.random(signal.shape) < 0.2)


@pytest.mark.parametrize("change", [pd.DataFrame, np.exp2, np.transpose, lambda d: 2**d.T])
def test_a_detection_limit_is_named(change, rng):
    def result(*, limited):
        return change(proteins(rng, limited=limited).iloc[:120]).mcar.test(n_resamples=99)

    found = result(limited=True)
    assert note_of(found, LIMIT).columns
    assert "detection limit" in printed(found) or not found.reliable
    assert not re.search("no reason against|Consider multiple", told(found))
    assert note_of(result(limited=False), LIMIT) is None


def test_one_assay_that_stops_at_its_limit(rng):
    a, b = frames.normal(600, 2, 0, correlation=0.7).to_numpy().T
    frame = pd.DataFrame({"zinc": 80 + 10 * a, "lead": np.exp(b)})
    assert note_of(frame.where(frame >= 0.5).mcar.test(), LIMIT).columns == ("lead",)
    by_zinc = frame.assign(lead=frame["lead"].mask(rng.random(600) < expit(-1 - 2 * a)))
    assert note_of(by_zinc.mcar.test(), LIMIT) is None


def test_dropout_after_low_scores_is_no_detection_limit(rng):
    scores = frames.normal(500, 10, 0, correlation=0.6) - 0.3 * np.arange(10)
    left = (rng.random(scores.shape) < expit(-3 - scores)).shift(axis=1, fill_value=False)
    assert note_of(scores.mask(left.cummax(axis=1)).mcar.test(), LIMIT) is None
