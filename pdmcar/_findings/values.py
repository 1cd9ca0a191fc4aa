"""Values in the data's own units, as text."""

import numpy as np

from pdmcar._column import Kind

# A mean this small beside the other is the rounding error of a zero.
_ROUNDING = 1e-12
_DURATIONS = ((86_400, " days"), (3600, " hours"), (60, " minutes"))


def percent(share: float) -> str:
    """Whole percents, which never round to "none" or to "all"."""
    if 0 < share <= 0.005 or 0.995 <= share < 1:
        return f"{min(max(share, 0.001), 0.999):.1%}"
    return f"{share:.0%}"


def one_value(value: float, kind: Kind) -> str:
    if kind == "date":
        unit = "s" if value % 86_400 else "D"
        return str(np.datetime64(round(value), "s").astype(f"datetime64[{unit}]")).replace("T", " ")
    size, suffix = _duration_unit(abs(value)) if kind == "duration" else (1, "")
    value /= size
    return (f"{value:.0f}" if 1000 <= abs(value) < 1e15 else f"{value:z.4g}") + suffix


def two_values(a: float, b: float, kind: Kind) -> tuple[str, str]:
    """Two means, with digits enough to tell them apart."""
    if kind == "date":
        unit = "D" if abs(a - b) > 172_800 else "s"
        first, second = np.round([a, b]).astype("datetime64[s]").astype(f"datetime64[{unit}]")
        return str(first).replace("T", " "), str(second).replace("T", " ")
    suffix = ""
    if kind == "square":
        a, b = np.sqrt(np.maximum([a, b], 0))
    elif kind in ("level", "quartile"):
        a, b, suffix = max(0.0, 100 * a), max(0.0, 100 * b), "%"
    elif kind == "duration":
        size, suffix = _duration_unit(max(abs(a), abs(b)))
        a, b = a / size, b / size
    largest = max(abs(a), abs(b))
    a, b = (0.0 if abs(mean) <= _ROUNDING * largest else mean for mean in (a, b))
    if not 1e-5 < largest < 1e15 or a == b:
        return f"{a:.4g}{suffix}", f"{b:.4g}{suffix}"
    places = int(np.clip(max(2 - np.log10(largest) // 1, 1 - np.log10(abs(a - b)) // 1), 0, 12))
    form = f"z{',' * bool(largest >= 1e4)}.{places}f"  # a year takes no comma
    return f"{a:{form}}{suffix}", f"{b:{form}}{suffix}"


def _duration_unit(seconds: float) -> tuple[int, str]:
    return next((unit for unit in _DURATIONS if seconds >= 2 * unit[0]), (1, " seconds"))
