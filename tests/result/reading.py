"""Results as their reader sees them."""

import numpy as np

ODD_LABELS = ["<b>x</b>", "$a_$", "доход", "<script>&amp;"]


def printed(result):
    return " ".join(str(result).split())


def told(result):
    return " ".join(result.summary().split())


def note_of(result, code):
    """The one note with this code, or None."""
    (note,) = [note for note in result.notes if note.code == code] or [None]
    return note


def unless(missing, rng):
    """Normal values, which are missing in just these rows."""
    return np.where(missing, np.nan, rng.normal(size=len(missing)))
