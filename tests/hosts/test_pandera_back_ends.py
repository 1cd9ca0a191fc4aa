"""A schema gives the verdict of `check`, wherever it runs and however it was stored."""

import datetime as dt
import re
import shlex
import subprocess
import sys
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pandera.pandas as pa
import pandera.polars as pp
import pandera.xarray as px
import polars as pl
import pytest
from pandera.errors import SchemaDefinitionError, SchemaError, SchemaErrors

import pdmcar
from tests import frames
from tests.hosts.test_polars import backend  # noqa: F401

BAD = frames.mar()
FAILURES = (SchemaError, SchemaErrors, SchemaDefinitionError)
LENIENT = {"raise_warning": True, "on_untestable": "pass"}


def refuses_a_column(module, data, drops, options):
    check = module.Check.mcar(**options)
    column = module.Column(float, check, nullable=True, drop_invalid_rows=drops == "column")
    schema = module.DataFrameSchema({"y": column}, drop_invalid_rows=drops == "schema")
    with pytest.raises(FAILURES, match="belongs in the checks of a whole"):
        schema.validate(data, lazy=drops is not None)


@pytest.mark.filterwarnings("ignore:Re-registered")
@pytest.mark.parametrize("options", [{}, LENIENT])
@pytest.mark.parametrize("drops", [None, "neither", "schema", "column"])
def test_a_column_check_is_refused_on_other_back_ends(backend, drops, options):  # noqa: F811
    module, convert = backend
    refuses_a_column(module, convert(BAD), drops, options)


@pytest.mark.parametrize("drops", [None, "neither", "schema", "column"])
def test_a_column_check_is_refused_on_pandas(drops):
    refuses_a_column(pa, BAD, drops, LENIENT)


@pytest.mark.parametrize("drop", [False, True])
def test_a_series_an_index_and_a_variable_are_columns(drop):
    check = pa.Check.mcar(**LENIENT)
    for schema, data in (
        (pa.SeriesSchema(checks=check, nullable=True, drop_invalid_rows=drop), BAD["y"]),
        (pa.DataFrameSchema(index=pa.Index(checks=check), drop_invalid_rows=drop), BAD),
        (px.DatasetSchema({"y": px.DataVar(checks=check, nullable=True)}), BAD.to_xarray()),
    ):
        with pytest.raises(FAILURES, match="belongs in the checks of a whole"):
            schema.validate(data, lazy=True)


def test_a_pass_on_dasks_partitions_says_that_it_means_little():
    schema = pa.DataFrameSchema(checks=pa.Check.mcar())
    validated = schema.validate(dd.from_pandas(frames.normal(), 2))
    with pytest.warns(pdmcar.MCARWarning, match="one-partition"):
        validated.compute(scheduler="synchronous")
    quiet = pa.DataFrameSchema(checks=pa.Check.mcar(ignore="one-partition"))
    quiet.validate(dd.from_pandas(frames.normal(), 2)).compute(scheduler="synchronous")


def few_values(n=1500):
    """Most rows equal some other row. The score is missing more often in one group."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"age": rng.integers(18, 30, n), "group": rng.integers(2, size=n)})
    is_missing = rng.random(n) < np.where(frame["group"], 0.3, 0.1)
    return frame.assign(score=np.where(is_missing, np.nan, rng.integers(1, 6, n)))


@pytest.mark.filterwarnings("ignore:Re-registered")
@pytest.mark.parametrize(
    ("asked", "rows"),
    [
        ({"head": 900}, np.r_[:900]),
        ({"tail": 900}, np.r_[600:1500]),
        ({"head": 400, "tail": 500}, np.r_[:400, 1000:1500]),
        ({"head": 1000, "tail": 1000}, np.r_[:1500]),
    ],
)
def test_head_and_tail_are_the_true_rows(backend, asked, rows):  # noqa: F811
    (module, convert), frame = backend, few_values()
    with pytest.raises(pdmcar.MCARError) as expected:
        frame.iloc[rows].mcar.check()
    with pytest.raises(SchemaError, match=re.escape(str(expected.value))):
        module.DataFrameSchema(checks=module.Check.mcar()).validate(convert(frame), **asked)


def test_a_sample_on_polars_is_that_of_pandas():
    frame, asked = few_values(), {"sample": 900, "random_state": 1}
    with pytest.raises(SchemaError) as expected:
        pa.DataFrameSchema(checks=pa.Check.mcar()).validate(frame, **asked)
    with pytest.raises(SchemaError, match=re.escape(str(expected.value))):
        pp.DataFrameSchema(checks=pa.Check.mcar()).validate(pl.from_pandas(frame), **asked)


@pytest.mark.filterwarnings("ignore:Re-registered")
def test_a_failure_stays_short(backend):  # noqa: F811
    module, convert = backend
    with pytest.raises(SchemaError, match="where x0 is high") as caught:
        module.DataFrameSchema(checks=module.Check.mcar()).validate(convert(BAD))
    assert len(str(caught.value)) <= 330


LABELS = {
    "tuples": [("a", k) for k in range(6)],
    "times": pd.date_range("2020", periods=6, tz="Asia/Tokyo"),
    "dates": [dt.date(2020, 1, k + 1) for k in range(6)],
    "dates in tuples": [("a", dt.date(2020, 1, k + 1)) for k in range(6)],
    "clocks": [dt.time(k) for k in range(6)],
    "periods": pd.period_range("2020", periods=6, freq="Q"),
    "intervals": pd.interval_range(0, 6),
    "durations": pd.to_timedelta(range(6), "D"),
}


@pytest.mark.parametrize("form", ["yaml", "json"])
@pytest.mark.parametrize("kind", LABELS)
def test_a_stored_schema_keeps_its_labels(kind, form):
    labels = list(LABELS[kind])
    frame = BAD.assign(id=BAD.index // 4, t=BAD.index % 4).set_axis(pd.Index(labels), axis=1)
    options = {"given": labels[1], "cluster": [labels[4]], "time": labels[5], "exclude": labels[2]}
    options |= {"missing_values": {labels[3]: [np.inf]}, "n_resamples": 99, "alpha": 0.2}
    with pytest.raises(pdmcar.MCARError) as failed:
        frame.mcar.check(**options)
    schema = pa.DataFrameSchema(checks=pa.Check.mcar(**options))
    opened = getattr(pa.DataFrameSchema, f"from_{form}")(getattr(schema, f"to_{form}")())
    assert opened == schema
    with pytest.raises(SchemaError, match=re.escape(str(failed.value))):
        opened.validate(frame)


def test_the_recipe_for_panderas_command_line(tmp_path):
    page = (Path(__file__).parents[2] / "docs" / "reference" / "schemas.md").read_text("utf-8")
    (recipe,) = re.findall(r"^python (-c .* validate .*)$", page.replace("\\\n", ""), re.MULTILINE)
    pa.DataFrameSchema(checks=pa.Check.mcar()).to_yaml(tmp_path / "schema.yaml")

    def run(frame):
        frame.to_csv(tmp_path / "batch.csv", index=False)
        files = {name: str(tmp_path / name) for name in ("schema.yaml", "batch.csv")}
        command = [sys.executable, *(files.get(word, word) for word in shlex.split(recipe))]
        return subprocess.run(command, capture_output=True, encoding="utf-8", check=False)

    failed = run(BAD)
    assert failed.returncode == 1
    assert "completely" in failed.stdout + failed.stderr
