"""A method is one object: with a line in the table, every host has it."""

import dask.dataframe as dd
import pandera.pandas as pa
import pytest
from pandera.errors import SchemaError
from scipy import stats

import pdmcar
from pdmcar._methods import METHODS
from pdmcar._methods.doubts import Doubt
from pdmcar._methods.limits import Limit
from pdmcar._methods.method import Method, Statistic
from tests import frames


class FirstPair(Method):
    """The squared z of the first variable against the last indicator."""

    name = "first"
    title = "the first pair"
    limit = Limit(incomplete=3, variables=10, pairs=30)

    def compute(self):
        sample = self.sample
        return Statistic(float(sample.scores[0, -1] ** 2 / sample.indicator_squares[0, -1]), 1)

    def doubts(self):
        return [Doubt("few-values", variable=0, numbers=(200,))] if self.sample.n < 300 else []


FRAME = frames.mar()
EXPECTED = (len(FRAME) - 1) * FRAME["x0"].corr(FRAME["y"].isna()) ** 2


@pytest.fixture(autouse=True)
def _registered(monkeypatch):
    monkeypatch.setitem(METHODS, FirstPair.name, FirstPair)


@pytest.mark.parametrize(
    "data", [FRAME, FRAME.to_numpy(), FRAME.to_xarray(), dd.from_pandas(FRAME, 3)], ids=type
)
def test_every_host_runs_it(data):
    result = pdmcar.mcar_test(data, "First")
    assert result.statistic == pytest.approx(EXPECTED)
    assert result.pvalue == pytest.approx(stats.chi2.sf(EXPECTED, 1), rel=1e-6, abs=0)
    assert "the first pair" in result.summary()


def test_it_works_in_groups_schemas_and_studies():
    groups = FRAME.mcar.test_by(FRAME.index % 2, "first")
    assert groups["note"].str.contains("'x0' is observed in 200 rows").all()
    stored = pa.DataFrameSchema(checks=pa.Check.mcar(method="first")).to_yaml()
    with pytest.raises(SchemaError, match="first"):
        pa.DataFrameSchema.from_yaml(stored).validate(FRAME)
    table = pdmcar.simulation.study(
        mechanism="mar_1_to_x", methods="first", n_replications=9, rng=0
    )
    assert table["rejection_rate"][0] > 0.5


def test_its_limits_and_needs_are_its_own():
    with pytest.raises(pdmcar.NotTestableError, match="method 'first' takes at most 3"):
        frames.normal(d=5, incomplete=4).mcar.test("first")
    with pytest.raises(ValueError, match="Method 'first' has only"):
        FRAME.mcar.test("first", calibration="permutation")
