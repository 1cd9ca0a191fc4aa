"""How a column of text or objects is read, decided from its vocabulary alone."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from pdmcar._notes import Note, NoteKind
from pdmcar._read import notes, spelling
from pdmcar._read.dates import ORDERS, fields_of
from pdmcar._read.entries import Vocabulary
from pdmcar._read.spelling import NUMERIC, VALUES, Form, means_missing
from pdmcar._wording import count, listing

_FEW_VALUES = 10  # with no more than this, a column of numbers and words is a column of labels
_RARE = 0.02  # many different words among numbers are strays only if they are in so few rows

Way = Literal["numbers", "dates", "durations", "labels", "holes"]
_FORMS: dict[Way, tuple[Form, ...]] = {
    "numbers": NUMERIC,
    "dates": (*spelling.DATES, *spelling.LOCAL_DATES),
    "durations": spelling.DURATIONS,
}


class Plan(NamedTuple):
    """Under the reading "holes" the values are left out, and only the missingness counts."""

    reading: Way
    present: Sequence[Form]  # the forms that are read, or that are not missing
    notes: Sequence[Note] = ()
    levels: Sequence[str] = ()
    decimal: str = "."
    order: str = "dmy"
    at_median: Sequence[Form] = ()  # forms that count as observed, unless they mean missing


def plan_column(label: Hashable, words: Vocabulary, max_levels: int, decimal: str = "") -> Plan:
    """`decimal` is the decimal mark of the table's other columns, if they settle it."""
    planner = _Planner(label, words, decimal if needs_decimal(words) else "")
    plan = planner.plan(max_levels)
    return plan._replace(notes=[*plan.notes, *planner.notes_on_marks(plan)])


def needs_decimal(words: Vocabulary) -> bool:
    """Whether a column has numbers such as 1,234 or 1.234, and none that tell what they mean."""
    has_decimals = words.n_rows(Form.POINT, Form.COMMA)
    return words.n_rows(Form.AMBIGUOUS, Form.DOTTED) > 0 and not has_decimals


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
        if words.rows[Form.POINT] and 2 * words.n_rows(*NUMERIC) > words.n_rows(*VALUES):
            marks.add(".")
    return marks.pop() if len(marks) == 1 else ""


def with_commonest(
    label: Hashable, plan: Plan, counts: Mapping[str, int], *, most: int = 20, min_rows: int = 8
) -> Plan:
    """A plan under which the `most` commonest labels count, of a column that has too many.

    Equally common labels are taken in the order of their names, not of the rows.
    """
    common = sorted((-rows, level) for level, rows in counts.items() if rows >= min_rows)[:most]
    if not common:
        return plan
    text = f"Column {label!r} has too many labels for all to count, so the commonest do."
    kept = [note for note in plan.notes if note.code != notes.MANY_LABELS.code]
    return plan._replace(
        reading="labels",
        levels=sorted(level for _, level in common),
        notes=[*kept, notes.COMMONEST_LABELS(text, [label])],
    )


class _Doubt(NamedTuple):
    """Why a column that looks like numbers or dates cannot be read as such."""

    cause: str
    remedy: str


@dataclass(frozen=True)
class _Planner:
    label: Hashable
    words: Vocabulary
    decimal: str  # the mark that other columns settle, if its own numbers leave it open

    def plan(self, max_levels: int) -> Plan:
        words = self.words
        if words.rows[Form.OPAQUE] and not words.categorical:
            text = "holds lists, complex numbers or the like, so only its missingness counts."
            return Plan("holes", (*VALUES, Form.TOKEN), [self._note(notes.OPAQUE_VALUES, text)])
        labels, n_values = self._as_labels(max_levels), words.n_rows(*VALUES)
        has_few = len(words.names(*VALUES)) <= _FEW_VALUES
        are_codes = words.rows[Form.CODE] and not words.n_rows(Form.POINT, Form.COMMA)
        # A few months, or a few times of day, are as good as labels.
        is_coarse = (
            words.categorical or words.rows[Form.MONTH] or (words.rows[Form.CLOCK] and has_few)
        )
        if not n_values or are_codes or (labels.reading == "labels" and is_coarse):
            return labels

        for way, forms in _FORMS.items():
            near = (Form.BOUND, Form.CODE) if way == "numbers" else ()
            rest = [form for form in VALUES if form not in (*forms, *near)]
            n_read, strays = words.n_rows(*forms), words.names(*rest)
            # A column that is mostly one word, such as "Refused", may still hold many numbers.
            has_many = len(words.names(*forms)) > _FEW_VALUES
            has_many = has_many and sum(not means_missing(word, way) for word in strays) <= 3
            if n_read <= n_values / 2 and not has_many:
                continue
            doubt, kind = self._doubt(way), notes.AMBIGUOUS_LABELS
            is_mixed = len(strays) > _FEW_VALUES and words.n_rows(*rest) > _RARE * n_values
            if not doubt and n_read < n_values and (has_few or is_mixed):
                cause = f"holds {way} except for {listing(strays or words.names(*near), 3)}"
                doubt, kind = (
                    _Doubt(cause, f"If they stand for {way}, convert them."),
                    notes.MIXED_LABELS,
                )
            if doubt is None:
                return self._as_values(way, (*forms, *near), rest)
            suspects = self._suspect_words(strays, way)
            if not has_few:
                text = f"{doubt.cause}, so its values were left out. {doubt.remedy}"
                return Plan("holes", VALUES, [self._note(notes.UNREAD_VALUES, text), *suspects])
            if labels.reading == "labels":
                text = f"{doubt.cause}, so it was read as labels. {doubt.remedy}"
                return labels._replace(notes=[self._note(kind, text), *suspects, *labels.notes])
        return labels

    def notes_on_marks(self, plan: Plan) -> Iterable[Note]:
        """On blank text, and on marks such as "n/a", where they are read as missing."""
        marks = [] if Form.TOKEN in plan.present else self.words.names(Form.TOKEN)
        if dashes := [mark for mark in marks if mark.lower() in spelling.MAY_MEAN_ZERO]:
            yield self._read_as_missing(dashes, plan.reading)
        found = [repr(mark) for mark in marks if mark not in dashes][:3]
        if found := ["blank text", *found] if self.words.rows[Form.BLANK] else found:
            yield self._note(notes.MISSING_MARKS, f"has {' and '.join(found)}, read as missing.")

    def _note(self, kind: NoteKind, text: str, **options: object) -> Note:
        return kind(f"Column {self.label!r} {text}", [self.label], options)

    # Numbers, dates and durations

    def _doubt(self, way: Way) -> _Doubt | None:
        if way == "numbers":
            return self._doubt_of_numbers()
        words = self.words
        is_ambiguous = len(words.orders) > 1 and words.order_matters
        if way == "durations" or (words.orders and not is_ambiguous):
            return None
        example = listing(words.impossible_dates or words.names(*spelling.LOCAL_DATES)[:1])
        return _Doubt(
            f"holds dates as text, and {example} cannot be read without its format",
            "Convert them with pandas.to_datetime(..., format=...).",
        )

    def _doubt_of_numbers(self) -> _Doubt | None:
        words = self.words
        point, comma = words.names(Form.POINT)[:1], words.names(Form.COMMA)[:1]
        if point and comma:
            cause = f"mixes decimal points and commas ({listing(point + comma)})"
            return _Doubt(cause, "Use one of them.")
        is_open = not (point or comma or self.decimal)
        if is_open and (ambiguous := words.names(Form.AMBIGUOUS)):
            return _Doubt(
                f"has {ambiguous[0]!r}, whose comma may mark thousands or decimals",
                "Convert them, or pass thousands=',' or decimal=',' to read_csv.",
            )
        # Decimals would have three places in every number, or fewer than three in some.
        dotted, whole = words.names(Form.DOTTED), set(words.names(Form.WHOLE)) - {"0"}
        if is_open and len(dotted) > _FEW_VALUES and whole:
            return _Doubt(
                f"has {dotted[0]!r} beside {max(whole)!r}, so the point may mark thousands",
                "Convert them, or pass thousands='.' with decimal=',' to read_csv.",
            )
        units = words.signs.keys() - {""}
        if len(units) > 1 or ("%" in units and "" in words.signs):
            examples = listing(sorted(words.signs.values()))
            return _Doubt(f"mixes units ({examples})", "Convert them to one unit.")
        return None

    def _as_values(self, way: Way, present: Sequence[Form], rest: Sequence[Form]) -> Plan:
        """`rest` are the forms of the stray words."""
        words, strays = self.words, self.words.names(*rest)
        decimal = "," if words.rows[Form.COMMA] else self.decimal or "."
        order = next((order for order in ORDERS if order in words.orders), "dmy")
        told = list(self._notes_on_spelling(way))
        absent = [word for word in strays if means_missing(word, way)]
        others = [word for word in strays if word not in absent]
        # One unknown word is likely a mark for a missing value, but several common ones are values.
        are_common = len(others) > 1 and words.n_rows(*rest) > _RARE * words.n_rows(*VALUES)
        are_values = (are_common and not absent) or all(map(spelling.means_a_value, others))
        observed, missing = (others, absent) if are_values else ([], strays)
        if missing:
            told.append(self._read_as_missing(missing, way))
        low = [word for word in others if way == "numbers" and spelling.means_below_limit(word)]
        if low:
            text = (
                f"has {listing(low, 3)} among its numbers, read as "
                f"{'observed and given the median' if observed else 'missing'}. Values below a "
                f"detection limit are low, and not unknown: treat them as left-censored, since "
                f"dropping them or imputing under MAR would put the values too high."
            )
            told.append(self._note(notes.NOT_DETECTED, text))
        if unknown := [word for word in observed if word not in low]:
            text = (
                f"holds {way} except for {listing(unknown, 3)}, read as observed and given the "
                f"median. If they stand for {way}, convert them. If they mean missing, declare "
                f"them in missing_values."
            )
            told.append(self._note(notes.WORDS_AS_OBSERVED, text))
        return Plan(way, present, told, (), decimal, order, rest if observed else ())

    def _notes_on_spelling(self, way: Way) -> Iterable[Note]:
        words = self.words
        if way != "numbers":
            for example in words.names(Form.ISO_DATE, *spelling.LOCAL_DATES, Form.CLOCK)[:1]:
                fields = fields_of(spelling.plain_digits(example))
                start, end = fields.get("year") or fields.get("c", (0, 0))
                text = f"holds {way} as text, such as {example!r}, and was read as {way}"
                if end - start == 2 and words.nears_pivot:
                    yield self._note(notes.SHORT_YEARS, f"{text} from 1941 to 2040.")
                else:
                    yield self._note(notes.DATES_AS_TEXT, f"{text}.")
            return
        if words.categorical:
            text = "is a category of many numbers, read as numbers. If they are ids, exclude it."
            yield self._note(notes.CATEGORY_AS_NUMBERS, text, exclude=[self.label])
        elif self.decimal:
            example = words.names(Form.AMBIGUOUS, Form.DOTTED)[-1]
            text = (
                f"was read as numbers, in which the {'comma' if ',' in example else 'point'} of "
                f"{example!r} marks {'decimals' if self.decimal in example else 'thousands'}, as "
                f"other columns show."
            )
            yield self._note(notes.THOUSANDS_MARK, text)
        elif examples := words.names(Form.POINT, Form.COMMA) or words.names(*spelling.NUMBER_TEXT):
            text = f"holds numbers as text, such as {examples[-1]!r}, and was read as numbers."
            yield self._note(notes.NUMBERS_AS_TEXT, text)
        if bounds := words.names(Form.BOUND):
            rows = count(words.rows[Form.BOUND], "row")
            text = f"has {listing(bounds, 3)} in {rows}, read as the number alone."
            yield self._note(notes.QUALIFIED_NUMBERS, text)

    def _read_as_missing(self, strays: Sequence[str], way: Way) -> Note:
        text = f"has {listing(strays, 3)} among its {way}, read as missing."
        return self._note(notes.WORDS_AS_MISSING, f"{text} If that stands for a value, replace it.")

    def _suspect_words(self, strays: Sequence[str], way: Way) -> list[Note]:
        """Of the words among numbers or dates. "M" beside "L" and "N" is just another letter."""
        suspects = [word for word in strays if means_missing(word, way)]
        if len(suspects) < len(strays):
            suspects = [word for word in suspects if not (word.isalpha() and len(word) <= 2)]
        return [notes.suspected(self.label, suspects)] if suspects else []

    # Labels

    def _as_labels(self, max_levels: int) -> Plan:
        present = (*VALUES, Form.TOKEN)
        levels, n_rows = self.words.names(*present), self.words.n_rows(*present)
        if len(levels) > max_levels:
            cause = f"more than {max_levels} different labels"
            remedy = " If they are not ids or free text, raise max_levels."
        elif len(levels) > max(n_rows / 2, _FEW_VALUES) or len(levels) == n_rows > 2:
            cause, remedy = "mostly unique labels", ""
        else:
            told = [*self._similar_labels(levels), *self._suspect_labels(are_many=False)]
            return Plan("labels", present, told, levels)
        text = (
            f"has {cause}, such as {listing(levels[:1])}, so only its missingness counts.{remedy}"
        )
        told = [self._note(notes.MANY_LABELS, text), *self._suspect_labels(are_many=True)]
        return Plan("holes", present, told)

    def _suspect_labels(self, *, are_many: bool) -> list[Note]:
        words = self.words
        levels, n_rows = words.names(Form.TOKEN, Form.WORD), sum(words.rows.values())

        def is_meant(level: str) -> bool:
            if level == "-":
                return "+" in levels
            if level == "Na":  # sodium
                return True
            if level in ("NA", "NAN", "NAT"):  # Namibia, or an airport, among such codes
                codes = sum(len(other) == len(level) and other.isupper() for other in levels)
                return codes > max(2, len(levels) / 2)
            # Among names or titles, a rare "Missing" is more likely one of them than a mark.
            rows = sum(counts[level] for counts in words.values.values())
            return are_many and level.istitle() and level.isalpha() and rows < 0.01 * n_rows

        suspects = [x for x in levels if x.lower() in spelling.SUSPECT_LABELS and not is_meant(x)]
        if not are_many and 2 * words.rows[Form.WORD] > n_rows:
            suspects += filter(spelling.declines_to_answer, levels)
        return [notes.suspected(self.label, suspects)] if suspects else []

    def _similar_labels(self, levels: Sequence[str]) -> list[Note]:
        alike: dict[str, list[str]] = {}
        for level in levels:
            alike.setdefault(spelling.appearance(level), []).append(level)
        for twins in alike.values():
            if len(twins) > 1:
                text = (
                    f"has labels that look alike ({listing(twins, 3)}), kept apart. If they are "
                    f"one label, merge them with .replace()."
                )
                return [self._note(notes.SIMILAR_LABELS, text)]
        return []
