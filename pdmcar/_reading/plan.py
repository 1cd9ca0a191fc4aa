"""How a column of text or objects is read, decided from its vocabulary."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

from pdmcar._reading import dates
from pdmcar._reading.labels import blurred_labels, suspect_labels, suspect_words
from pdmcar._reading.notes import Note
from pdmcar._reading.spelling import (
    DATES,
    DURATIONS,
    LOCAL_DATES,
    NUMBER_TEXT,
    NUMERIC,
    Form,
    means_a_value,
    means_below_limit,
    means_missing,
)
from pdmcar._reading.vocabulary import Vocabulary
from pdmcar._wording import count, listing, shorten

# With no more values than this, a column of numbers and words is a column of labels.
_FEW_VALUES = 10
# Many different words among numbers are strays only if they are this rare. Otherwise all are codes.
_RARE = 0.02
_VALUES = tuple(form for form in Form if form not in (Form.BLANK, Form.TOKEN))
_CENSORED = (
    "Values below a detection limit are low, and not unknown: treat them as left-censored, since "
    "dropping them or imputing under MAR would put the values too high."
)

Way = Literal["numbers", "dates", "durations", "labels", "holes"]
_WAYS: dict[Way, tuple[Form, ...]] = {
    "numbers": NUMERIC,
    "dates": (*DATES, *LOCAL_DATES),
    "durations": DURATIONS,
}


class Plan(NamedTuple):
    reading: Way
    present: Sequence[Form]  # the forms that are not missing
    notes: Sequence[Note] = ()
    levels: Sequence[str] = ()
    decimal: str = "."
    order: str = "dmy"
    middling: Sequence[Form] = ()  # forms that count as observed, at the middle value


def plan_column(label: Hashable, words: Vocabulary, max_levels: int, decimal: str = "") -> Plan:
    """`decimal` is the decimal mark of the table's other columns, if they settle it."""
    plan = _plan_values(label, _with_decimal(words, decimal), max_levels)
    notes = list(plan.notes)
    if blanks := words.rows[Form.BLANK]:
        text = f"has blank text in {count(blanks, 'row')}, read as missing."
        notes.append(Note(text, warn=True, kind="blank"))
    if words.rows[Form.TOKEN] and Form.TOKEN not in plan.present:
        tokens, rows = listing(words.names(Form.TOKEN)), count(words.rows[Form.TOKEN], "row")
        notes.append(Note(f"has {tokens} in {rows}, read as missing.", warn=True, kind="marks"))
    named = [note._replace(text=f"Column {label!r} {note.text}", label=label) for note in notes]
    return plan._replace(notes=named)


def needs_decimal(words: Vocabulary) -> bool:
    """Whether a column has numbers such as 1,234 or 1.234, and none that tell what they mean."""
    return words.n_rows(Form.AMBIGUOUS, Form.DOTTED) > 0 and not _has_decimals(words)


def shared_decimal(columns: Iterable[Vocabulary]) -> str:
    """The decimal mark on which the columns of numbers agree, or "" if they show none or both."""
    marks = set()
    for words in columns:
        # Lists of ticked options, such as "1,3" and "1,2,4", are few or are not all numbers.
        are_amounts = len(words.names(*NUMERIC)) > _FEW_VALUES and not any(
            "," in word for word in words.names(Form.WORD)
        )
        if words.rows[Form.COMMA] and are_amounts:
            marks.add(",")
        if words.rows[Form.POINT] and 2 * words.n_rows(*NUMERIC) > words.n_rows(*_VALUES):
            marks.add(".")
    return marks.pop() if len(marks) == 1 else ""


def _with_decimal(words: Vocabulary, decimal: str) -> Vocabulary:
    return replace(words, decimal=decimal) if decimal and needs_decimal(words) else words


def _plan_values(label: Hashable, words: Vocabulary, max_levels: int) -> Plan:
    if words.rows[Form.OPAQUE] and not words.categorical:
        return _holes_only("holds lists, complex numbers or the like", "opaque")
    labels, n_values = _plan_labels(label, words, max_levels), words.n_rows(*_VALUES)
    has_few = len(words.names(*_VALUES)) <= _FEW_VALUES
    are_codes = words.rows[Form.CODE] and not _has_decimals(words)
    # A few months, or a few times of day, are as good as labels.
    coarse = words.rows[Form.MONTH] or (words.rows[Form.CLOCK] and has_few)
    if not n_values or are_codes or (labels.reading == "labels" and (words.categorical or coarse)):
        return labels

    for way, forms in _WAYS.items():
        n_read = words.n_rows(*forms)
        near = (Form.BOUND, Form.CODE) if way == "numbers" else ()
        rest = [form for form in _VALUES if form not in (*forms, *near)]
        strays, n_strays = words.names(*rest), words.n_rows(*rest)
        absent = [word for word in strays if means_missing(word)]
        many_kinds = len(words.names(*forms)) > _FEW_VALUES and len(strays) - len(absent) <= 3
        if n_read <= n_values / 2 and not many_kinds:
            continue
        doubt = {"numbers": _ambiguity, "dates": _doubt_of_dates}.get(way, lambda _: None)(words)
        is_mixed = len(strays) > _FEW_VALUES and n_strays > _RARE * n_values
        if not doubt and n_read < n_values and (has_few or is_mixed):
            cause = f"holds {way} except for {listing(strays or words.names(*near), 3)}"
            doubt = _Doubt(cause, f"If they stand for {way}, convert them.", suspicious=False)
        if doubt is None:
            return _plan_read(way, (*forms, *near), words, strays, n_strays)
        if not has_few:
            text = f"{doubt.cause}, so its values were left out. {doubt.remedy}"
            note = Note(text, True, True, f"left out: {doubt.remedy[:30]}")
            return Plan("holes", _VALUES, [note, *suspect_words(label, strays, way)])
        if labels.reading == "labels":
            text = f"{doubt.cause}, so it was read as labels. {doubt.remedy}"
            note = Note(text, doubt.suspicious, True, f"as labels: {doubt.remedy[:30]}")
            is_explained = absent and absent == strays and not doubt.suspicious
            notes = [note] * (not is_explained) + suspect_words(label, strays, way)
            return labels._replace(notes=[*notes, *labels.notes])
    return labels


def _plan_read(
    way: Way, present: Sequence[Form], words: Vocabulary, strays: Sequence[str], n_strays: int
) -> Plan:
    comma = words.rows[Form.COMMA] > 0 or words.decimal == ","
    examples = words.names(Form.ISO_DATE, *LOCAL_DATES, Form.CLOCK)[:1]
    if way == "numbers":
        examples = (words.names(Form.COMMA if comma else Form.POINT) or words.names(*NUMBER_TEXT))[
            -1:
        ]
    order = next((order for order in dates.ORDERS if order in words.orders), "dmy")
    notes = []
    if words.categorical:
        text = f"is a category of many {way}, and was read as {way}. If they are ids, exclude it."
        notes.append(Note(text, True, True, f"category of {way}"))
    elif words.decimal and way == "numbers":
        example = words.names(Form.AMBIGUOUS, Form.DOTTED)[-1]
        mark = "decimals" if words.decimal in example else "thousands"
        sign = "comma" if "," in example else "point"
        text = (
            f"holds numbers as text, and was read as numbers. The {sign} in "
            f"{example!r} marks {mark}, as other columns show."
        )
        notes.append(Note(text, True, True, f"settled {mark}"))
    elif examples:
        text = f"holds {way} as text, such as {listing(examples)}, and was read as {way}."
        notes.append(Note(text, True, True, way))
    if way == "numbers" and (bounds := words.names(Form.BOUND)):
        rows = count(words.rows[Form.BOUND], "row")
        text = f"has {listing(bounds, 3)} in {rows}, read as the number alone."
        notes.append(Note(text, True, True, "bounds"))
    absent, rest = [word for word in strays if means_missing(word)], list[Form]()
    others = [word for word in strays if word not in absent]
    # One unknown word is likely a mark for a missing value, but several common ones are values.
    are_common = not absent and len(others) > 1 and n_strays > _RARE * words.n_rows(*_VALUES)
    low = [word for word in others if way == "numbers" and means_below_limit(word)]
    if others and (are_common or all(map(means_a_value, others))):
        rest = [form for form in _VALUES if form not in present]
        remedy = (
            f"If they stand for {way}, convert them. If they mean missing, declare them in "
            f"missing_values."
        )
        text = (
            f"holds {way} except for {listing(others, 3)}, read as observed and given the median. "
            f"{_CENSORED if low else remedy}"
        )
        notes.append(Note(text, warn=True, kind="middling"))
    if missing := absent if rest else strays:
        rows = "" if rest else f" ({count(n_strays, 'row')})"
        text = (
            f"holds {way} except for {listing(missing, 3)}{rows}, read as missing. If such a word "
            f"stands for a value, replace it."
        )
        text += f" {_CENSORED}" * bool(low and not rest)
        notes.append(Note(text, warn=True, kind="strays"))
    return Plan(way, present, notes, decimal="," if comma else ".", order=order, middling=rest)


class _Doubt(NamedTuple):
    """Why a column that looks like numbers or dates cannot be read as such."""

    cause: str
    remedy: str
    suspicious: bool = True  # even in a column of few values


def _doubt_of_dates(words: Vocabulary) -> _Doubt | None:
    is_ambiguous = len(words.orders) > 1 and words.order_matters
    if words.orders and not (is_ambiguous or words.impossible_dates):
        return None
    example = listing(words.impossible_dates or words.names(*LOCAL_DATES)[:1])
    return _Doubt(
        f"holds dates as text, and {example} cannot be read without its format",
        "Convert them with pandas.to_datetime(..., format=...).",
    )


def _ambiguity(words: Vocabulary) -> _Doubt | None:
    remedy = "Convert them, or pass thousands=',' or decimal=',' to read_csv."
    point, comma = words.names(Form.POINT)[:1], words.names(Form.COMMA)[:1]
    if point and comma:
        return _Doubt(
            f"mixes decimal points and commas ({listing(point + comma)})", "Use one of them."
        )
    if words.rows[Form.AMBIGUOUS] and not (point or comma or words.decimal):
        example = listing(words.names(Form.AMBIGUOUS)[:1])
        return _Doubt(f"has {example}, whose comma may mark thousands or decimals", remedy)
    # Decimals would have three places in every number, or fewer than three in some.
    dotted, whole = words.names(Form.DOTTED), set(words.names(Form.WHOLE)) - {"0"}
    if len(dotted) > _FEW_VALUES and whole and not (point or comma or words.decimal):
        return _Doubt(
            f"has {dotted[0]!r} beside {max(whole)!r}, so the point may mark thousands",
            "Convert them, or pass thousands='.' with decimal=',' to read_csv.",
        )
    units = words.signs.keys() - {""}
    if len(units) > 1 or ("%" in units and "" in words.signs):
        examples = listing(sorted(words.signs.values()))
        return _Doubt(f"mixes units ({examples})", "Convert them to one unit.")
    return None


def _has_decimals(words: Vocabulary) -> bool:
    return words.n_rows(Form.POINT, Form.COMMA) > 0


def _plan_labels(label: Hashable, words: Vocabulary, max_levels: int) -> Plan:
    present = (*_VALUES, Form.TOKEN)
    levels, n_rows = words.names(*present), words.n_rows(*present)
    example = f"such as {shorten(repr(levels[0]))}" if levels else ""
    if len(levels) > max_levels:
        cause = f"has more than {max_levels} different labels, {example}"
        plan = _holes_only(
            cause, "many labels", " If they are not ids or free text, raise max_levels."
        )
    elif len(levels) > max(n_rows / 2, _FEW_VALUES) or len(levels) == n_rows > 2:
        plan = _holes_only(f"has mostly unique labels, {example}", "unique labels")
    else:
        plan = Plan("labels", present, blurred_labels(levels, words.padded), levels)
    return plan._replace(
        notes=[*plan.notes, *suspect_labels(label, words, plan.reading == "holes")]
    )


def _holes_only(cause: str, kind: str, remedy: str = "") -> Plan:
    text = f"{cause}, so only its missingness counts, not its values."
    return Plan("holes", (*_VALUES, Form.TOKEN), [Note(text + remedy, False, True, kind)])
