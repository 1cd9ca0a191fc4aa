"""Advice on reading works when it is pasted, and refusals name their true cause."""

import io
import re
import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pdmcar.dask
from pdmcar import MCARWarning, NotTestableError
from tests import frames
from tests.frames import assert_same

pytestmark = pytest.mark.filterwarnings("ignore::pdmcar.MCARWarning")
N = 600
QUICK = {"calibration": "asymptotic"}


def offered(result):
    """The `missing_values` that the one note on suspected codes offers, or None."""
    found = [note for note in result.notes if note.code == "suspected-codes"]
    assert len(found) <= 1
    if not found:
        return None
    printed = re.search(r"missing_values=(.*)\.$", found[0])[1]
    assert len(eval(printed)) == len(found[0].options["missing_values"])
    return found[0].options["missing_values"]


def follow(data, **options):
    """The result after pasting the advice, which must then be gone and have matched."""
    declared = offered(data.mcar.test(**options))
    result = data.mcar.test(**options | {"missing_values": declared})
    assert offered(result) is None
    assert not any(note.code == "unmatched-values" for note in result.notes)
    return result


def items(scale, codes, n_items=4, rate=0.04, n=N):
    """Answers on a scale with NaN for the missing ones, and the same with codes."""
    rng = np.random.default_rng(0)
    clean = pd.DataFrame(rng.choice(scale, (n, n_items))).add_prefix("q")
    holes = rng.random(clean.shape) < rate
    return clean.mask(holes), clean.mask(holes, rng.choice(codes, clean.shape))


@pytest.mark.parametrize("n_items", [1, 9])
@pytest.mark.parametrize(
    ("scale", "codes"),
    [
        (range(1, 5), [-1]),
        (range(4), [7, 9]),
        (range(1, 3), [7, 9]),
        (range(1, 3), [-9]),
        (range(1, 6), [8, 9]),
        (range(1, 6), [8]),
        (range(1, 8), [9]),
        (range(1, 6), [-9, -8, -7, -2, -1]),
        (range(11), [77, 88, 99]),
        (range(11), [-99, 66, 999]),
        (range(60, 90), [98, 99]),
        ([10, 20, 30], [-99]),
    ],
)
def test_codes_beside_a_scale(scale, codes, n_items):
    clean, coded = items(scale, codes, n_items)
    rng = np.random.default_rng(1)
    real = {"age": rng.integers(0, 100, N), "change": rng.integers(-12, 12, N)}
    assert_same(follow(coded.assign(**real), **QUICK), clean.assign(**real).mcar.test(**QUICK))


@pytest.mark.parametrize(
    "scale",
    [
        [-1, 0, 1],
        [-1, 1],
        [-2, -1, 1, 2],
        range(-1, 6),
        range(10),
        [3, 4, 5, 6, 8, 8],
        [92, 95, 99],
    ],
)
def test_real_scales_have_no_codes(scale):
    assert offered(items(scale, [0])[0].mcar.test()) is None


def test_counts_with_thin_tails_have_no_codes():
    rng = np.random.default_rng(0)
    counts = pd.DataFrame(rng.negative_binomial(1, 0.5, (300, 60)))
    assert offered(counts.mcar.test()) is None


def test_other_columns_vouch_for_a_rare_code():
    clean, coded = items(range(4), [7, 9])
    rare = np.resize([0, 1, 2, 3], N)
    rare[5] = 7
    assert offered(coded.assign(rare=rare).mcar.test())["rare"] == [7]
    assert offered(clean.assign(rare=rare).mcar.test()) is None


def test_items_on_one_scale_share_their_code():
    coded = items(range(11), [-1], rate=0.02)[1]
    often, other = np.resize(np.arange(-1, 11), N), np.resize(np.arange(-1, 6), N)
    declared = offered(coded.assign(often=often, other=other).mcar.test())
    assert declared == {label: [-1] for label in [*coded, "often"]}


def test_a_tall_tables_rare_code_is_named_too():
    coded = items(range(11), [77], n=30_000)[1]
    coded.loc[1, "q0"] = 99
    assert offered(coded.mcar.test())["q0"] == [77, 99]


def test_partitions_judge_a_code_by_the_whole_column():
    frame = frames.normal(30_000).assign(
        c=np.r_[np.resize([1, 2, 99], 15_000), np.arange(15_000) % 100]
    )
    assert offered(dd.from_pandas(frame, npartitions=2).mcar.test()) is None


def test_many_columns_get_one_list_only_if_it_marks_the_same_cells():
    coded = items(range(11), [77], n_items=40)[1]
    assert offered(coded.mcar.test()) == [77]
    for other in (np.arange(N), np.resize(["a", "77"], N)):
        assert offered(coded.assign(other=other).mcar.test()) == {q: [77] for q in coded}


def test_one_offer_covers_codes_and_words():
    clean, coded = items(range(1, 6), [99])
    answers = {
        "a": (["yes", "no", "unknown"], ["yes", "no", None]),
        "b": (["x", "y", "z", "?", "n/a"], ["x", "y", "z", None, None]),
        "c": (["1", "2", "3", "4", "Refused", "99"], [1, 2, 3, 4, np.nan, np.nan]),
    }
    rng = np.random.default_rng(1)
    for label, (cells, values) in answers.items():
        picks = rng.integers(len(cells), size=N)
        coded[label], clean[label] = [cells[k] for k in picks], [values[k] for k in picks]
    assert_same(follow(coded), clean.mcar.test())


@pytest.mark.parametrize("declared", [["none", np.inf], {"a": "none", "b": [np.float32("inf")]}])
def test_the_offer_keeps_what_is_declared_already(declared):
    coded = items(range(1, 6), [99])[1]
    coded = coded.assign(a=np.resize(["x", "y", "none"], N), b=np.resize([1, 2, 3, 4, np.inf], N))
    missing = follow(coded, missing_values=declared).per_column["n_missing"]
    assert (missing["a"], missing["b"]) == (N // 3, N // 5)


def test_the_groups_of_test_by_share_one_offer():
    first, second = (items(range(1, 6), [code], 2)[1] for code in (-9, 99))
    frame = pd.concat([first.assign(g=0), second.assign(g=1)]).assign(x=np.arange(2 * N) % 7)
    with pytest.warns(MCARWarning) as caught:
        frame.mcar.test_by("g", missing_values={"x": [0]})
    offer = re.findall(r"missing_values=(.*)\.", str(caught[0].message))
    assert offer == ["{'q0': [-9, 99], 'q1': [-9, 99], 'x': [0]}"]


@pytest.mark.parametrize(
    "labels",
    [
        pd.date_range("2020", periods=4),
        pd.period_range("2020", periods=4, freq="M"),
        pd.date_range("2020", periods=4).date,
        pd.MultiIndex.from_product([["a"], pd.date_range("2020", periods=4)]),
        [3, 1.5, "it's", 'a "b"\n'],
    ],
)
def test_any_labels_can_be_pasted(labels):
    clean, coded = items(range(1, 6), [99])
    assert_same(follow(coded.set_axis(labels, axis=1)), clean.mcar.test())


def test_the_columns_of_a_variable_can_be_pasted():
    clean, coded = items(range(1, 6), [99])
    dataset = xr.Dataset({"v": (("row", "item"), coded), "age": ("row", np.arange(N) % 100)})
    assert_same(follow(dataset, dim="row"), clean.assign(age=dataset["age"]).mcar.test())


@pytest.mark.parametrize(
    "cells",
    [
        ["0", "1", "2", "3+"],
        ["4", "6", "8", "rotary"],
        ["1", "2", "3", "4", "L", "M"],
        ["K", "Na", "Cl"],
        ["EU", "NA", "SA", "AF"],
        ["AKL", "NAN", "SYD", "NAT"],
        ["Missing", *(f"Film {k}" for k in range(299))],
    ],
)
def test_real_values_are_not_offered(cells):
    assert offered(frames.mar(N).assign(c=np.resize(cells, N)).mcar.test()) is None


CODED = frames.mar(N).assign(k=np.r_[np.full(60, -999), np.arange(N - 60) // 3])


@pytest.mark.parametrize("role", ["given", "cluster", "time"])
@pytest.mark.parametrize("declared", [[-999], {"k": [-999]}])
@pytest.mark.parametrize("frame", [CODED, CODED.set_index("k"), CODED.set_index("k", append=True)])
def test_missing_values_reach_every_role(frame, declared, role):
    result = frame.mcar.test(**{role: "k"}, missing_values=declared, n_resamples=99)
    assert result.n_obs == N - 60
    assert not any(note.code == "unmatched-values" for note in result.notes)


def test_a_code_in_rows_that_lack_a_role_has_matched():
    frame = CODED.assign(x1=CODED["x1"].mask(CODED["k"] < 0, -9))
    result = frame.mcar.test(given="k", missing_values={"k": [-999, 5000], "x1": [-9]})
    assert "Of missing_values, these matched nothing: 5000 in column 'k'." in result.notes


def test_a_code_in_a_given_column_is_pointed_out():
    assert follow(CODED.set_index("k"), given="k").n_obs == N - 60


def test_missing_values_reach_a_key_in_the_index():
    frame = frames.mar(N).assign(g=np.resize([1, 2, -9], N))
    pd.testing.assert_frame_equal(
        frame.set_index("g").mcar.test_by("g", missing_values=[-9]),
        frame.mcar.test_by("g", missing_values=[-9]),
    )


def refusal(data, *method, **options):
    with pytest.raises(NotTestableError) as caught:
        data.mcar.test(*method, **options)
    return str(caught.value)


def test_a_refusal_counts_the_previous_values_of_a_panel():
    frame = frames.normal(100, 300, 300, rate=0.3)
    frame = pd.concat([frame, pd.DataFrame({"id": frame.index // 4, "t": frame.index % 4})], axis=1)
    assert re.search("600 .* previous", refusal(frame, cluster="id", time="t"))


def test_max_levels_is_advised_only_if_there_are_labels():
    frame = frames.normal(50, 510, 1)
    assert "max_levels" not in refusal(frame, "little")
    assert "max_levels" in refusal(pd.concat([frame, frame["x0"] > 0], axis=1), "little")


@pytest.mark.parametrize(
    ("data", "options", "cause"),
    [
        (frames.mar()[["y"]].to_xarray(), {}, "the data have 1"),
        (frames.mar()[["y"]], {}, "the data have 1"),
        (frames.mar(), {"columns": "y"}, "leaves out 3 columns"),
        (frames.mar()[["x0", "y"]].assign(y=np.nan), {"given": "x0"}, "given= sets apart"),
    ],
)
def test_only_a_badly_split_file_is_told_of_its_separator(data, options, cause):
    message = refusal(data, **options)
    assert cause in message
    assert "sep=" not in message


@pytest.mark.parametrize(
    ("first_line", "separator"),
    [("", ";"), ("", "|"), ("", " "), ("sep=;\n", ";")],
)
def test_the_advised_options_read_the_file(first_line, separator):
    text = first_line + frames.mar().to_csv(index=False, sep=separator, na_rep="NA")
    advice = re.search(
        r"with ((?:sep|skiprows)=.*?)\.( |$)", refusal(pd.read_csv(io.StringIO(text)))
    )
    frame = pd.read_csv(io.StringIO(text), **eval(f"dict({advice[1]})"))
    with warnings.catch_warnings(action="error"):
        assert_same(frame.mcar.test(), frames.mar().mcar.test())


@pytest.mark.parametrize("labels", [{}, {"x0": "weight, kg"}])
@pytest.mark.parametrize("separator", ";\t")
def test_a_file_that_was_split_at_its_decimal_commas(separator, labels):
    clean = frames.mar().rename(columns=labels)
    text = clean.to_csv(index=False, sep=separator, decimal=",", na_rep="0,0")
    message = refusal(pd.read_csv(io.StringIO(text)))
    assert message.endswith(f"Read the file with sep={separator!r}.")
    assert "max_levels" not in message


def test_one_column_of_pairs_is_no_badly_split_file():
    frame = frames.mar(N).assign(**{"left;right": np.resize(["a;b", "b;a", "a;a"], N)})
    assert frame[["y", "left;right"]].mcar.test().n_obs == N


@pytest.mark.parametrize(
    ("scale", "codes"), [(range(1, 8), [8, 9]), (range(1, 7), [7, 8, 9]), ([0, 1], [-1])]
)
def test_rare_codes_next_to_a_scale_are_found_in_a_battery(scale, codes):
    clean, coded = items(list(scale), codes, rate=0.06)
    assert_same(follow(coded, **QUICK), clean.mcar.test(**QUICK))


@pytest.mark.parametrize("ratio", [1, 0.7, 0.5])
def test_a_scale_that_thins_out_towards_9_has_no_code(ratio):
    shares = ratio ** np.abs(np.arange(1, 10) - 5)
    answers = np.random.default_rng(0).choice(range(1, 10), (N, 20), p=shares / shares.sum())
    assert offered(pd.DataFrame(answers).mcar.test(**QUICK)) is None


def test_refusals_among_labels_are_offered():
    answers = ["Agree", "Disagree", "Don't know", "Refused", "Declined", "No"]
    frame = frames.normal(N).assign(q=np.resize(answers, N))
    assert offered(frame.mcar.test(**QUICK)) == {"q": ["Don't know", "Refused"]}
    follow(frame, **QUICK)


def test_a_category_of_many_numbers_can_be_excluded():
    clean = frames.normal(N)
    coded = clean.assign(id=pd.Categorical(np.arange(N) // 2))
    (note,) = (note for note in coded.mcar.test().notes if note.code == "category-as-numbers")
    assert_same(coded.mcar.test(**note.options), clean.mcar.test())


@pytest.mark.parametrize(
    ("first", "footer"),
    [("x0", ["n", "mean", "std", "max"]), ("name", ["mean", "std", "min", "max"])],
)
def test_a_block_of_statistics_under_the_table_is_not_data(first, footer):
    clean = frames.normal(N) + 10
    below = clean.agg([word.replace("n", "count") if word == "n" else word for word in footer])
    if first == "name":
        clean.insert(0, "name", [*(f"p{k}" for k in range(N - 1)), "Max"])
    saved = pd.concat([clean, below.assign(**{first: footer})]).to_csv(index=False)
    result = pd.read_csv(io.StringIO(saved)).mcar.test(**QUICK)
    assert result.statistic == pytest.approx(clean.mcar.test(**QUICK).statistic)
    assert result.n_obs == N


def test_a_zero_is_a_code_only_far_below_a_measurement():
    rng = np.random.default_rng(0)
    clean = pd.DataFrame(
        {
            "pressure": np.where(rng.random(N) < 0.05, np.nan, rng.normal(72, 12, N).round()),
            "wage": rng.lognormal(3, 0.6, N).round(2) * (rng.random(N) < 0.9),
            "hours": rng.normal(40, 5, N).round() * (rng.random(N) < 0.6),
            "visits": rng.poisson(4, N),
        }
    )
    coded = clean.fillna(0)
    for frame in (coded, dd.from_pandas(coded, 3)):
        assert offered(frame.mcar.test(**QUICK)) == {"pressure": [0]}
    assert_same(follow(coded, **QUICK), clean.mcar.test(**QUICK))


def test_an_answer_that_is_common_in_one_item_is_no_code_in_the_others():
    _, coded = items([0, 1], [-1], rate=0.06)
    assert offered(coded.assign(even=np.resize([-1, 0, 1], N)).mcar.test(**QUICK)) is None


@pytest.mark.filterwarnings("error")
def test_a_single_column_is_offered_no_code():
    frame = pd.DataFrame({"answer": ["Yes", "No", "Don't know"] * 20})
    with pytest.raises(pdmcar.NotTestableError, match="two columns") as refusal:
        frame.mcar.test()
    assert "missing_values" not in str(refusal.value)
