"""What a release pickled opens in every later one. Add files for a new format; never edit these.

Each `*-results.json` has the figures that its release read from the results beside it.
"""

import json
import pickle
import pickletools

import numpy as np
import pandas as pd
import pandera.pandas as pa
import pytest
from matplotlib import pyplot
from scipy import stats

import pdmcar
from tests.promises.record import MEMBERS, STORED

FORMATS = sorted(path.name.partition("-")[0] for path in STORED.glob("*-results.pickle"))


def opened(version):
    return pickle.loads((STORED / f"{version}-results.pickle").read_bytes())


def assert_notes_are_notes(result):
    assert all(type(note) is pdmcar.Note and note.code for note in result.notes)
    assert result.reliable == all(note.severity != "doubt" for note in result.notes)


@pytest.mark.parametrize("version", FORMATS)
def test_stored_results_open_whole(version):
    results = opened(version)
    for name, figures in json.loads((STORED / f"{version}-results.json").read_text()).items():
        for result in (results[name], pickle.loads(pickle.dumps(results[name]))):
            assert type(result) is pdmcar.MCARResult
            series = result.to_series()
            assert series.to_dict() == {key: figures[key] for key in series.index}
            assert list(result.notes) == figures["notes"]
            assert_notes_are_notes(result)
            record = json.loads(json.dumps(result.to_dict(), allow_nan=False))
            for key in figures.get("record", {}).keys() & {"notes", "version", "given", "time"}:
                assert record[key] == figures["record"][key]
            for key, table in {
                "pairs": result.pairs.head(3),
                "per_column": result.per_column,
            }.items():
                pd.testing.assert_frame_equal(
                    table.reset_index(drop=True), pd.DataFrame(figures[key]), check_dtype=False
                )
            for key in figures.keys() & MEMBERS:
                np.testing.assert_equal(getattr(result, key), figures[key])
            for key in figures.keys() & {"predictors", "auxiliaries"}:
                assert getattr(result, key).to_dict("list") == figures[key]
            assert result.report().count(f"{result.n_obs:,}")
            assert result.summary().startswith("MCAR test")
            assert "p-value" in result._repr_html_()
        pyplot.close(results[name].plot().figure)


@pytest.mark.parametrize("version", FORMATS)
def test_a_stored_error_and_summary_open(version):
    stored = opened(version)
    assert isinstance(stored["error"], pdmcar.MCARError)
    assert "income is missing more often where age is high" in repr(stored["error"].result)
    assert stored["error"].result.predictors.iloc[0, :2].tolist() == ["income", "age"]
    assert stored["summary"].startswith("MCAR test: evidence against MCAR")


@pytest.mark.parametrize("version", [v for v in FORMATS if v not in ("0.1", "0.2")])
def test_a_stored_bias_opens_whole(version):
    result = opened(version)["bias"]
    assert type(result) is pdmcar.BiasResult
    assert_notes_are_notes(result)
    complete = pdmcar.example_frame().dropna(subset="income")
    slope, intercept = np.polyfit(complete["age"], complete["income"], 1)
    assert result.table["complete"].tolist() == pytest.approx([intercept, slope])
    assert result.table.notna().all(axis=None)
    assert (result.n_obs, result.n_complete, result.reliable) == (500, len(complete), True)
    assert result.summary().startswith("Bias: ")
    assert "Sensitivity" in result._repr_html_()
    assert result.plot().figure
    assert version in result.report()


@pytest.mark.parametrize("version", [v for v in FORMATS if v not in ("0.1", "0.2", "0.3")])
def test_stored_options_and_visits_open_whole(version):
    stored = opened(version)
    assert "-999" not in str(stored["ignored"])
    assert stored["ignored"].notes[0].options == {"missing_values": {"income": [-999]}}
    assert stored["bias of visits"].table.index.tolist()[1:] == ["a"]
    assert stored["bias of visits"].report().startswith("## ")


@pytest.mark.parametrize("version", FORMATS)
def test_members_that_a_format_lacks_are_computed_or_empty(version):
    result = opened(version)["chi-squared"]
    assert result.pvalue_chi2 == pytest.approx(stats.chi2.sf(result.statistic, result.df))
    assert list(result.auxiliaries) == ["column", "variable", "predicts"]
    assert not result.shift_bound < 0


def test_new_pickles_name_no_private_module():
    result = (
        pdmcar.example_frame().fillna({"satisfaction": -999}).mcar.test(ignore="suspected-codes")
    )
    schema = pa.DataFrameSchema(checks=pa.Check.mcar())
    others = [result.summary(), result.report(), pdmcar.MCARError("no", result), schema]
    stored = pickle.dumps([result, pdmcar.example_frame().mcar.bias("income"), *others])
    texts = {text for _, text, _ in pickletools.genops(stored) if isinstance(text, str)}
    assert {text for text in texts if text.startswith("pdmcar")} == {"pdmcar"}


def test_a_later_format_is_refused():
    result = pdmcar.example_frame().mcar.test()
    with pytest.raises(ValueError, match=r"format 9\.0.*Upgrade"):
        result.__setstate__(result.__getstate__() | {"format": (9, 0)})


def test_a_report_of_format_0_3_keeps_its_standardised_differences():
    """That release stored no standard deviation for each group, and printed -0.13 here."""
    lines = opened("0.3")["chi-squared"].report().splitlines()
    assert [line for line in lines if line.startswith("| d |")][-1].endswith("| -0.13 |")
