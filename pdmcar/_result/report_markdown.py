"""Markdown in which a user's labels stay text."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

from pdmcar._result.text import Summary

# What opens emphasis, code, a link, a cell, mathematics or a citation in CommonMark, on GitHub or
# in pandoc. An underscore inside a word, and a colon or an at sign that stands alone, do not.
_MARKUP = re.compile(r"[\\`*\[\]|$~^#{}]|(?<![^\W_])_|_(?![^\W_])|@(?=\S)|:(?=[\w/+-]\S*[:/])")
_ADDRESS = re.compile(r"(?i)(?<=\bwww)\.")
_HTML = re.compile(r"&(?=\S)|<(?!=? )|(?<! )>")
_ENTITIES = {"&": "&amp;", "<": "&lt;", ">": "&gt;"}
# At the start of a line these would open a list, a quotation, a rule or a definition.
_OPENING = re.compile(r"^(\d+(?=[.)](?: |$))|(?=[-+=:]))")
_CONTROLS = re.compile(r"[\s\x00-\x1f\x7f]+")


class Markdown(Summary):
    """Text that a notebook renders."""

    def _repr_markdown_(self) -> str:
        return str(self)


def escaped(text: str) -> str:
    """On one line, and with no character that marks anything up."""
    text = _MARKUP.sub(r"\\\g<0>", _CONTROLS.sub(" ", text).strip())
    return _HTML.sub(lambda found: _ENTITIES[found[0]], _ADDRESS.sub(r"\\.", text))


def paragraph(text: str) -> str:
    """A bar marks nothing up outside a table, so those of a correlation stay as they are."""
    return _OPENING.sub(r"\1\\", escaped(text)).replace(r"\|r\| = ", "|r| = ")


def bullets(items: Iterable[str]) -> str:
    return "\n".join(f"- {paragraph(item)}" for item in items)


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """The first column has labels, and the others have figures."""
    lines = [" | ".join(map(escaped, row)) for row in (header, *rows)]
    lines.insert(1, " | ".join(["---", *["---:"] * (len(header) - 1)]))
    return "\n".join(f"| {line} |" for line in lines)
