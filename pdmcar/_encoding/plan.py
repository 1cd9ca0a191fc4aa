"""How a column of text or objects is read, decided from its vocabulary."""

from __future__ import annotations

import unicodedata
from collections.abc import Callable, Hashable, Sequence
from typing import Literal, NamedTuple

from pdmcar._encoding.raw import Note
from pdmcar._encoding.spelling import DATES, NUMBER_TEXT, NUMERIC, SUSPECT_LABELS, Form
from pdmcar._encoding.vocabulary import Vocabulary
from pdmcar._wording import count, listing, shorten

# With no more values than this, a column of numbers and words is a column of labels.
_FEW_VALUES = 10
_VALUES = tuple(form for form in Form if form not in (Form.BLANK, Form.TOKEN))


class Plan(NamedTuple):
    reading: Literal["numbers", "dates", "durations", "labels", "holes"]
    present: Sequence[Form]  # the forms that are not holes
    notes: Sequence[Note] = ()
    levels: Sequence[str] = ()
    decimal: str = "."


def plan_column(label: Hashable, words: Vocabulary, max_levels: int) -> Plan:
    plan = _plan_values(label, words, max_levels)
    notes = list(plan.notes)
    if blanks := words.rows[Form.BLANK]:
        text = f"Column {label!r} has blank text in {count(blanks, 'row')}, read as missing."
        notes.append(Note(text, warn=True))
    if words.rows[Form.TOKEN] and Form.TOKEN not in plan.present:
        tokens, rows = listing(words.names(Form.TOKEN)), count(words.rows[Form.TOKEN], "row")
        notes.append(Note(f"Column {label!r} has {tokens} in {rows}, read as missing.", warn=True))
    return plan._replace(notes=notes)


def _plan_values(label: Hashable, words: Vocabulary, max_levels: int) -> Plan:
    if words.rows[Form.OPAQUE] and not words.categorical:
        return _holes_only(label, "holds lists, complex numbers or the like")
    n_values = words.n_rows(*_VALUES)
    if words.categorical or not n_values or (words.rows[Form.CODE] and not _has_decimals(words)):
        return _plan_labels(label, words, max_levels)
    if words.rows[Form.DURATION] == n_values:
        return Plan("durations", _VALUES)

    if words.n_rows(*DATES) == n_values and not words.impossible_dates:
        example = listing(words.names(Form.ISO_DATE)[:1])
        return Plan("dates", _VALUES, _reread(label, "dates", example))
    if words.n_rows(*NUMERIC) == n_values and not _ambiguity(words):
        comma = words.rows[Form.COMMA] > 0
        examples = words.names(Form.COMMA if comma else Form.POINT) or words.names(*NUMBER_TEXT)
        notes = _reread(label, "numbers", listing(examples[-1:]))
        return Plan("numbers", _VALUES, notes, decimal="," if comma else ".")

    doubt = _doubt(label, words, n_values)
    if doubt and len(words.names(*_VALUES)) > _FEW_VALUES:
        text = f"Column {label!r} {doubt.cause}, so its values were left out. {doubt.remedy}"
        return Plan("holes", _VALUES, [Note(text, warn=True, about_values=True)])
    plan = _plan_labels(label, words, max_levels)
    if doubt and plan.reading == "labels":
        text = f"Column {label!r} {doubt.cause}, so it was read as labels. {doubt.remedy}"
        return plan._replace(notes=[Note(text, doubt.suspicious, True), *plan.notes])
    return plan


class _Doubt(NamedTuple):
    cause: str
    remedy: str
    suspicious: bool = True  # even in a column of few values


def _doubt(label: Hashable, words: Vocabulary, n_values: int) -> _Doubt | None:
    """Why a column that looks like numbers or dates cannot be read as such."""
    if words.n_rows(*NUMERIC) == n_values:
        return _ambiguity(words)
    for what, forms in (("numeric", NUMERIC), ("dates", (*DATES, Form.LOCAL_DATE))):
        rest = [form for form in _VALUES if form not in forms]
        strays = words.names(*rest)
        many_kinds = len(words.names(*forms)) > _FEW_VALUES and len(strays) <= 3
        if words.n_rows(*forms) <= n_values / 2 and not many_kinds:
            continue
        if not strays:
            example = listing(words.impossible_dates or words.names(Form.LOCAL_DATE)[:1])
            return _Doubt(
                f"holds dates as text, and {example} cannot be read without its format",
                "Convert them with pandas.to_datetime(..., format=...).",
            )
        cause = f"is {what} except for {listing(strays, 3)} ({count(words.n_rows(*rest), 'row')})"
        if str(label).strip() in strays:
            return _Doubt(cause, "That looks like a header row inside the data: drop it.")
        remedy = f"Convert them, or pass missing_values={{{label!r}: {strays[:3]!r}}}."
        return _Doubt(cause, remedy, suspicious=False)
    return None


def _ambiguity(words: Vocabulary) -> _Doubt | None:
    remedy = "Convert them, or pass thousands= and decimal= to read_csv."
    point, comma = words.names(Form.POINT)[:1], words.names(Form.COMMA)[:1]
    if point and comma:
        return _Doubt(f"mixes decimal points and commas ({listing(point + comma)})", remedy)
    if words.rows[Form.AMBIGUOUS] and not (point or comma):
        example = listing(words.names(Form.AMBIGUOUS)[:1])
        return _Doubt(f"has {example}, whose comma may mark thousands or decimals", remedy)
    units = words.signs.keys() - {""}
    if len(units) > 1 or ("%" in units and "" in words.signs):
        examples = listing(sorted(words.signs.values()))
        return _Doubt(f"mixes units ({examples})", "Convert them to one unit.")
    return None


def _has_decimals(words: Vocabulary) -> bool:
    return words.n_rows(Form.POINT, Form.COMMA) > 0


def _reread(label: Hashable, what: str, example: str) -> list[Note]:
    text = f"Column {label!r} holds {what} as text, such as {example}, and was read as {what}."
    return [Note(text, warn=True, about_values=True)] if example else []


def _plan_labels(label: Hashable, words: Vocabulary, max_levels: int) -> Plan:
    present = (*_VALUES, Form.TOKEN)
    levels, n_rows = words.names(*present), words.n_rows(*present)
    notes = _suspect_labels(label, levels)
    example = f"such as {shorten(repr(levels[0]))}" if levels else ""
    if len(levels) > max_levels:
        cause = f"has more than {max_levels} different labels, {example}"
        plan = _holes_only(label, cause, " If they are not ids or free text, raise max_levels.")
    elif len(levels) > max(n_rows / 2, _FEW_VALUES) or len(levels) == n_rows > 2:
        plan = _holes_only(label, f"has mostly unique labels, {example}")
    else:
        plan = Plan("labels", present, _blurred_labels(label, levels, words.padded), levels)
    return plan._replace(notes=[*plan.notes, *notes])


def _holes_only(label: Hashable, cause: str, remedy: str = "") -> Plan:
    text = f"Column {label!r} {cause}, so only its missingness counts, not its values."
    return Plan(
        "holes", (*_VALUES, Form.TOKEN), [Note(text + remedy, False, True, "many labels", label)]
    )


def _suspect_labels(label: Hashable, levels: Sequence[str]) -> list[Note]:
    suspects = [level for level in levels if level.lower() in SUSPECT_LABELS]
    if "+" in levels:
        suspects = [level for level in suspects if level != "-"]
    text = (
        f"Column {label!r} has {listing(suspects)} among its labels, kept as observed. If that "
        f"means missing, pass missing_values={{{label!r}: {suspects!r}}}."
    )
    return [Note(text, warn=True)] if suspects else []


def _blurred_labels(label: Hashable, levels: Sequence[str], padded: Sequence[str]) -> list[Note]:
    texts = []
    if padded:
        texts.append(f"Column {label!r} has spaces around labels such as {padded[0]!r}, stripped.")
    if twins := _twins(levels, str.casefold):
        texts.append(
            f"Column {label!r} has labels that differ only in case ({listing(twins)}), kept "
            f"apart. If they are one label, convert the column with .str.lower()."
        )
    elif twins := _twins(levels, _appearance):
        texts.append(
            f"Column {label!r} has labels that look alike ({listing(twins)}), kept apart. If they "
            f"are one label, merge them with .replace()."
        )
    return [Note(text, warn=True, about_values=True) for text in texts]


def _twins(levels: Sequence[str], key: Callable[[str], str]) -> list[str]:
    alike: dict[str, list[str]] = {}
    for level in levels:
        alike.setdefault(key(level), []).append(level)
    return next((group for group in alike.values() if len(group) > 1), [])


def _appearance(level: str) -> str:
    """A label without its case, letter width, spacing, invisible characters and final stop."""
    letters = unicodedata.normalize("NFKC", level).casefold()
    return "".join(c for c in letters if c.isprintable() and not c.isspace()).removesuffix(".")
