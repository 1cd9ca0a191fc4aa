"""A shuffle through temporary files, for parts that one process reads in turn."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path


class Spill:
    """Piles of bytes on disk. They are removed at the end of the `with` block."""

    def __init__(self, n_piles: int) -> None:
        self._folder = tempfile.TemporaryDirectory(prefix="pdmcar-")
        self._paths = [Path(self._folder.name, str(k)) for k in range(n_piles)]
        self._lengths: list[list[int]] = []

    def __enter__(self) -> Spill:
        return self

    def __exit__(self, *error: object) -> None:
        self._folder.cleanup()

    def add(self, pieces: Sequence[bytes]) -> None:
        """One piece for each pile."""
        self._lengths.append([len(piece) for piece in pieces])
        for path, piece in zip(self._paths, pieces, strict=True):
            with path.open("ab") as file:
                file.write(piece)

    def __len__(self) -> int:
        return len(self._paths)

    def __iter__(self) -> Iterator[list[bytes]]:
        for k, path in enumerate(self._paths):
            with path.open("rb") as file:
                yield [file.read(lengths[k]) for lengths in self._lengths]
