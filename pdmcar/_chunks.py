"""Cutting long work into pieces."""


def chunks(length: int, size: int, start: int = 0) -> list[slice]:
    """Slices of at most ``size`` that cover ``range(start, length)``."""
    size = max(size, 1)
    return [slice(at, min(at + size, length)) for at in range(start, length, size)]
