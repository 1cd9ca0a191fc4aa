"""What a piece of text spells: a number, a date, a mark for a missing value, or a word."""

from __future__ import annotations

import datetime as dt
import re
import unicodedata
from collections.abc import Sequence
from decimal import Decimal
from enum import IntEnum, auto
from functools import lru_cache
from numbers import Real
from typing import Any, Literal

import numpy as np
import pandas as pd

from pdmcar._read import dates
from pdmcar._types import Floats


class Form(IntEnum):
    BLANK = auto()
    TOKEN = auto()  # a mark for a missing value
    NUMBER = auto()  # a number object
    WHOLE = auto()  # 950
    POINT = auto()  # 7.4, or 1,234.5
    COMMA = auto()  # 7,4, or 1.234,5
    DOTTED = auto()  # 1.234, which has a decimal point unless its column has decimal commas
    AMBIGUOUS = auto()  # 1,234
    CODE = auto()  # 007
    BOUND = auto()  # <0.1, about 5, 90+, or 7.4 (p)
    DATE = auto()  # a date object
    ISO_DATE = auto()  # 2024-01-31
    LOCAL_DATE = auto()  # 01/02/2024, or 2 Jan 2024
    MONTH = auto()  # 2024-01, or Jan 2024
    CLOCK = auto()  # 14:30
    DURATION = auto()  # a duration or time object
    OPAQUE = auto()  # a list, a complex number or the like
    WORD = auto()  # anything else


NUMBER_TEXT = (Form.WHOLE, Form.POINT, Form.COMMA, Form.DOTTED, Form.AMBIGUOUS)
NUMERIC = (Form.NUMBER, *NUMBER_TEXT)
DATES = (Form.DATE, Form.ISO_DATE)
LOCAL_DATES = (Form.LOCAL_DATE, Form.MONTH)
DURATIONS = (Form.DURATION, Form.CLOCK)
VALUES = tuple(form for form in Form if form not in (Form.BLANK, Form.TOKEN))

# Among numbers or dates these can only mean "missing". Among labels they might be meant.
_TOKENS = frozenset(
    "n/a na n.a. n.a nan nat <na> null none missing ? ?? - -- --- – — . .. ... "  # noqa: SIM905
    "#n/a #na #div/0! #value! #null! #num! #ref! #name? \\n".split()
)
MAY_MEAN_ZERO = frozenset(["-", "--", "---", "–", "—", "none"])  # as in a ledger
SUSPECT_LABELS = _TOKENS - {"none"} | {"unknown"}

# No number or date is longer, and on long text the patterns below would take quadratic time.
_LONGEST = 120
_PIECE = re.compile(rf"\S{{1,{_LONGEST}}}|\s+")
_DIGIT = re.compile(r"\d|(?i:inf)")  # most words need no other pattern
_CURRENCY = "$£€¥₹"
_GAPS = " \u00a0\u2009\u202f'’"
_NUMBER = re.compile(
    rf"(?P<open>\()?[-+−]?(?:(?P<before>[{_CURRENCY}])\s?[-+−]?)?"
    rf"(?P<digits>[.,]?[01](?:[01.,{_GAPS}]*[01])?\.?|(?i:inf|infinity))(?:[eE][-+]?[01]+)?"
    rf"(?:\s?(?P<after>[%{_CURRENCY}]))?(?(open)\))"
)
_WHOLE = re.compile(rf"0|1[01]*|1[01]{{0,2}}(?:[{_GAPS}][01]{{3}})+|(?i:inf|infinity)")
_POINT, _COMMA = (
    re.compile(
        rf"(?:0?|1[01]*|1[01]{{0,2}}(?:[{_GAPS}{group}][01]{{3}})+"
        rf"|1[01]?(?:[{group}][01]{{2}})+[{group}][01]{{3}})(?:[{decimal}][01]*)?"
    )
    for group, decimal in (",.", ".,")
)
_ISO_DATE = re.compile(
    r"[01]{4}([-/])[01]{2}\1[01]{2}"
    r"(?:[T ][01]{2}:[01]{2}(?::[01]{2}(?:\.[01]+)?)?\s?(?:Z|[-+][01]{2}(?::?[01]{2})?)?)?"
)
_NO_ANSWER = re.compile(
    r"(?:\bno|not|non|\bun|n.t)\W?(?:to )?(?:answer|respon)|"
    r"refus|declin|know|unsure|missing|skip|pending|error|invalid|withheld|suppress|"
    r"prefer not|\bno data|\b(?:not|in|un) ?(?:applic|avail|asked|record|report|stated|meas|sure)|"
    r"blank|empty|undefined|redact|confidential|omit|"
    r"^(?:dk|iap|tbd|unk|m|x+|n\.?[acdmprsv]\.?|\W+|\.[a-z_]|[(\[][a-z]{1,2}[)\]])$",
    re.IGNORECASE,
)
_SOME_VALUE = re.compile(
    r"\d|^[<>≤≥]\s*\w+$|^(?:t|tr|nil|no|b[dq]l|bl[dq]|alq|tntc|lo|hi)$|detect|"
    r"\b(?:trace|[blu]?lo[dq]|zero|none|never|free|calm|"
    r"some|few|many|all|always|unlimited|low|high|min|max|below|above|less|more|under|over)\b",
    re.IGNORECASE,
)
_BELOW_LIMIT = re.compile(
    r"[<≤]\s*[a-z]+|n[./]?d\.?|b[dq]l|bl[dq]|[bl]?lo[dq]|(?:un|no[nt]\W?)detect\w*|"
    r"below (?:the )?(?:l?lo[dq]|detect|limit|quant).*",
    re.IGNORECASE,
)
_DECLINED = re.compile(
    r"refused|(?:do not|don.?t) know|no (?:answer|response)|not (?:answered|ascertained|stated)|"
    r"(?:prefer not|declined?|refused?) to (?:say|answer|state)",
    re.IGNORECASE,
)
_QUALIFIER = re.compile(
    r"^(?:[<>]=?|[≤≥~≈]|about|approx\.?|ca\.|under|over|less than|more than)\s*"
    r"|\s*(?:\+|\*+|or (?:more|less|older|over|above))$"
    r"|\s*(?:[†‡§]|[(\[][a-z]{1,2}[)\]])$|(?-i: [bdeprsu]{1,2})$",  # footnotes and flags
    re.IGNORECASE,
)
# Fullwidth, Arabic, Persian and Devanagari digits, and the fullwidth signs among them.
_NARROW = {zero + k: ord("0") + k for zero in (0xFF10, 0x660, 0x6F0, 0x966) for k in range(10)}
_NARROW |= {ord(sign) + 0xFEE0: ord(sign) for sign in ".,-+%/:<>$"}
_SHAPE = str.maketrans("23456789", "11111111")
_DECORATION = {ord(c): None for c in f"{_CURRENCY}{_GAPS}%)"} | {ord("("): "-", ord("−"): "-"}
_PLAIN = {
    ".": _DECORATION | {ord(","): None},
    ",": _DECORATION | {ord("."): None, ord(","): "."},
}


def plain_digits(text: str) -> str:
    return text if text.isascii() else text.translate(_NARROW)


def normalized(form: Literal["NFC", "NFKC"], text: str) -> str:
    """In pieces that end at a space, since Python sorts a run of accents in quadratic time."""
    if len(text) <= _LONGEST:
        return unicodedata.normalize(form, text)
    return "".join(unicodedata.normalize(form, piece) for piece in _PIECE.findall(text))


def shape(text: str) -> str:
    """The text with 1 for every digit but 0. A million numbers have few shapes."""
    return plain_digits(text).translate(_SHAPE)


@lru_cache(maxsize=4096)
def form_of_shape(text: str) -> tuple[Form, str]:
    """The form of stripped text, given as its `shape`, and a number's currency or % sign."""
    if not text:
        return Form.BLANK, ""
    if len(text) > _LONGEST:
        return Form.WORD, ""
    if len(text) < 8 and text.replace("1", "2").lower() in _TOKENS:
        return Form.TOKEN, ""
    if not _DIGIT.search(text):
        return Form.WORD, ""
    if match := _NUMBER.fullmatch(text):
        sign, digits = match["before"] or match["after"] or "", match["digits"]
        if _WHOLE.fullmatch(digits):
            return Form.WHOLE, sign
        point, comma = _POINT.fullmatch(digits), _COMMA.fullmatch(digits)
        if point and comma and "," in digits:
            # Dollars and pounds are not written with a decimal comma and three places.
            return Form.POINT if sign in ("$", "£") else Form.AMBIGUOUS, sign
        if point or comma:
            return Form.DOTTED if point and comma else Form.POINT if point else Form.COMMA, sign
        if digits.isdigit():
            return Form.CODE, ""
    if text[-1] == "-" and text[0].isdigit() and text[-2].isdigit():
        # Ledgers put the minus last. After a whole number it may open a range, as in "65-".
        form, sign = form_of_shape(text[:-1])
        if form in NUMBER_TEXT and form is not Form.WHOLE:
            return form, sign
    if _ISO_DATE.fullmatch(text):
        return Form.ISO_DATE, ""
    spellings = {Form.LOCAL_DATE: dates.DATE, Form.MONTH: dates.MONTH, Form.CLOCK: dates.CLOCK}
    for form, pattern in spellings.items():
        if pattern.fullmatch(text):
            return form, ""
    number = _QUALIFIER.sub("", text)
    is_bound = number != text and _NUMBER.fullmatch(number) and form_of_shape(number)[0] in NUMERIC
    return Form.BOUND if is_bound else Form.WORD, ""


def form_of_object(value: object) -> Form:
    if isinstance(value, bool | np.bool_):
        return Form.WORD
    if isinstance(value, dt.timedelta | np.timedelta64 | dt.time):
        return Form.DURATION
    if isinstance(value, Real | Decimal):
        return Form.NUMBER
    if isinstance(value, dt.date | np.datetime64 | pd.Period) or dates.is_cftime(value):
        return Form.DATE
    return Form.OPAQUE if isinstance(value, complex | tuple | frozenset) else Form.WORD


def parse_numbers(values: Sequence[Any], decimal: str) -> tuple[Floats, int]:
    """Number objects, and text of a numeric form, as floats above an origin.

    The origin is 0 unless floats would round whole numbers.
    """
    plain = _PLAIN[decimal]
    cleaned = [
        _sign_first(plain_digits(v).translate(plain)) if isinstance(v, str) else v for v in values
    ]
    numbers = np.array(list(map(float, cleaned)))
    if not (len(numbers) and 2**53 <= np.abs(numbers).max() < 1e27):
        return numbers, 0
    origin = int(numbers[np.abs(numbers).argmin()]) if np.ptp(numbers) < 2**53 else 0
    exact = (v if isinstance(v, str | Decimal | float) else int(v) for v in cleaned)
    return np.array([float(Decimal(v) - origin) for v in exact]), origin


def _sign_first(number: str) -> str:
    return f"-{number[:-1]}" if number[-1] == "-" else number.replace("--", "-")


def means_missing(word: str, among: str = "") -> bool:
    """Whether a word says that there is no value. Among numbers, "ND" is "not detected"."""
    if among == "numbers" and means_below_limit(word):
        return False
    return len(word) <= _LONGEST and bool(_NO_ANSWER.search(word))


def declines_to_answer(label: str) -> bool:
    """Stricter than `means_missing`, since among labels most words are meant."""
    return bool(_DECLINED.fullmatch(label))


def means_below_limit(word: str) -> bool:
    return len(word) <= _LONGEST and bool(_BELOW_LIMIT.fullmatch(word))


def means_a_value(word: str) -> bool:
    return bool(_SOME_VALUE.search(word, endpos=_LONGEST)) or means_below_limit(word)


def bare_number(text: str) -> str:
    """The number in text of the form `BOUND`."""
    return _QUALIFIER.sub("", plain_digits(text))


def appearance(label: str) -> str:
    """A label without its case, letter width, spacing, invisible characters and final stop."""
    letters = "".join(normalized("NFKC", label).casefold().split())
    if not letters.isprintable():
        letters = "".join(filter(str.isprintable, letters))
    return letters.removesuffix(".")
