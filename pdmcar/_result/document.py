"""One model of a document, and its three renderers: plain text, HTML and Markdown.

A document is a list of blocks, whose texts are plain. Each renderer escapes them, so that a user's
labels stay text wherever they stand. A block with nothing in it is left out.
"""

from __future__ import annotations

import html
import re
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

WIDTH = 88


@dataclass(frozen=True)
class Title:
    """The first line, which is never wrapped."""

    text: str


@dataclass(frozen=True)
class Heading:
    """The name of a section."""

    text: str


@dataclass(frozen=True)
class Paragraph:
    """Running text."""

    text: str


@dataclass(frozen=True)
class Bullets:
    """A list of sentences. If they are `warnings`, they are marked to stand out."""

    items: Sequence[str]
    warnings: bool = False


@dataclass(frozen=True)
class Facts:
    """Pairs of a name and its value. A pair whose value is empty is left out."""

    rows: Sequence[tuple[str, str]]


@dataclass(frozen=True)
class Grid:
    """A table whose first column has labels, and whose others have figures."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]


Block: TypeAlias = Title | Heading | Paragraph | Bullets | Facts | Grid


def section(heading: str, *blocks: Block) -> list[Block]:
    """The blocks under their heading, or nothing if all of them are empty."""
    filled = list(_filled(blocks))
    return [Heading(heading), *filled] if filled else []


def _filled(blocks: Iterable[Block]) -> Iterator[Block]:
    for block in blocks:
        match block:
            case Facts(rows):
                if known := [row for row in rows if row[1]]:
                    yield Facts(known)
            case Bullets(items) if not items:
                continue
            case Grid(_, rows) if not rows:
                continue
            case Paragraph(""):
                continue
            case _:
                yield block


# Plain text

# A label in quotes must stay on one line, or it could not be pasted.
QUOTED = re.compile(r"""(?<!\w)(['"]).*?\1(?!\w)""")
_UNBROKEN_SPACE = "\0"


class Summary(str):
    """Text that shows as itself at a prompt, without quotes or escapes."""

    def __repr__(self) -> str:
        return str(self)

    def __reduce__(self) -> tuple[type[str], tuple[str]]:
        return str, (str(self),)


def to_text(blocks: Iterable[Block]) -> Summary:
    """For a terminal: wrapped at `WIDTH`, with no blank lines."""
    lines = []
    for block in _filled(blocks):
        match block:
            case Title(text) | Heading(text):
                lines.append(text)
            case Paragraph(text):
                lines += wrapped(text)
            case Bullets(items, warnings):
                for item in items:
                    lines += wrapped(item, "  ! " if warnings else "  - ")
            case Facts(rows):
                width = max(len(name) for name, _ in rows)
                for name, value in rows:
                    lines += wrapped(value, f"  {name:<{width}}  ")
            case Grid(header, cells):
                lines += _aligned([header, *cells])
    return Summary("\n".join(lines))


def wrapped(text: str, bullet: str = "") -> list[str]:
    """The lines of a sentence, the first after the bullet and the others indented as far."""
    lines = textwrap.wrap(
        QUOTED.sub(lambda quoted: quoted[0].replace(" ", _UNBROKEN_SPACE), text),
        WIDTH,
        initial_indent=bullet,
        subsequent_indent=" " * len(bullet),
        break_long_words=False,
        break_on_hyphens=False,
    )
    return [line.replace(_UNBROKEN_SPACE, " ") for line in lines]


def _aligned(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    rows = [[" ".join(cell.split()) for cell in row] for row in rows]
    first, *others = (max(map(len, column)) for column in zip(*rows, strict=True))
    for label, *figures in rows:
        cells = (figure.rjust(width) for figure, width in zip(figures, others, strict=True))
        yield "  ".join(["", label.ljust(first), *cells]).rstrip()


# HTML. Colours are inherited or translucent, so the same markup suits light and dark themes.

_CELL = "padding:.15em 1em .15em 0;color:inherit;background:none;border:none;vertical-align:top"
_FIGURE = "border-bottom:1px solid rgba(128,128,128,.35);text-align:right"
_TABLE = "border-collapse:collapse;border:none;margin:.4em 0;color:inherit;font-size:inherit"
_WARNING = "border-left:4px solid #e69f00;background:rgba(230,159,0,.16);padding:.4em .7em"


def to_html(blocks: Iterable[Block]) -> str:
    """For a notebook's `_repr_html_`."""
    parts = []
    for block in _filled(blocks):
        match block:
            case Title(text):
                parts.append(_element("div", text, "font-size:1.15em;font-weight:600"))
            case Heading(text):
                parts.append(_element("div", text, "font-weight:600;margin-top:.7em"))
            case Paragraph(text):
                parts.append(_element("div", text, "margin:.4em 0"))
            case Bullets(items, warnings=True):
                parts += [_element("div", item, f"{_WARNING};margin:.4em 0") for item in items]
            case Bullets(items):
                listed = "".join(_element("li", item) for item in items)
                parts.append(f'<ul style="margin:.2em 0">{listed}</ul>')
            case Facts(rows):
                parts.append(_html_table(_html_row(row, "text-align:left") for row in rows))
            case Grid(header, cells):
                head = _html_row(header, f"{_FIGURE};font-weight:600")
                parts.append(_html_table([head, *(_html_row(row, _FIGURE) for row in cells)]))
    # These classes keep MathJax from typesetting a label between two dollar signs.
    return (
        '<div class="pdmcar tex2jax_ignore mathjax_ignore" '
        f'style="max-width:54em;line-height:1.45;overflow-wrap:anywhere">{"".join(parts)}</div>'
    )


def _html_table(rows: Iterable[str]) -> str:
    return f'<table style="{_TABLE}">{"".join(rows)}</table>'


def _html_row(cells: Sequence[str], style: str) -> str:
    label = f"{_CELL};{style};text-align:left;font-weight:600;overflow-wrap:break-word"
    rest = "".join(_element("td", cell, f"{_CELL};{style}") for cell in cells[1:])
    return f'<tr style="background:none">{_element("th", cells[0], label)}{rest}</tr>'


def _element(tag: str, text: str, style: str = "") -> str:
    # JupyterLab looks for mathematics within one text node, whatever the classes say.
    content = html.escape(text).replace("$", "<span>$</span>")
    attribute = f' style="{style}"' if style else ""
    return f"<{tag}{attribute}>{content}</{tag}>"


# Markdown

# What opens emphasis, code, a link, a cell, mathematics or a citation in CommonMark, on GitHub or
# in pandoc. An underscore inside a word, and a colon or an at sign that stands alone, do not.
_MARKUP = re.compile(r"[\\`*\[\]|$~^#{}]|(?<![^\W_])_|_(?![^\W_])|@(?=\S)|:(?=[\w/+-]\S*[:/])")
_ADDRESS = re.compile(r"(?i)(?<=\bwww)\.")
_HTML = re.compile(r"&(?=\S)|<(?!=? )|(?<! )>")
# At the start of a line these would open a list, a quotation, a rule or a definition.
_OPENING = re.compile(r"^(\d+(?=[.)](?: |$))|(?=[-+=:]))")
_CONTROLS = re.compile(r"[\s\x00-\x1f\x7f]+")


class Markdown(Summary):
    """Text that a notebook renders."""

    def _repr_markdown_(self) -> str:
        """Jupyter looks for mathematics after it has undone the escapes, within each element."""
        return self.replace(r"\$", r"<span>\$</span>")


def to_markdown(blocks: Iterable[Block]) -> Markdown:
    """For a paper or a review, of which the title is a section."""
    parts = []
    for block in _filled(blocks):
        match block:
            case Title(text):
                parts.append(f"## {_escaped(text)}")
            case Heading(text):
                parts.append(f"### {_escaped(text)}")
            case Paragraph(text):
                parts.append(_markdown_line(text))
            case Bullets(items):
                parts.append("\n".join(f"- {_markdown_line(item)}" for item in items))
            case Facts(rows):
                parts.append("\n".join(f"- {_markdown_line(f'{a}: {b}')}" for a, b in rows))
            case Grid(header, cells):
                lines = [" | ".join(map(_escaped, row)) for row in (header, *cells)]
                lines.insert(1, " | ".join(["---", *["---:"] * (len(header) - 1)]))
                parts.append("\n".join(f"| {line} |" for line in lines))
    return Markdown("\n\n".join(parts) + "\n")


def _escaped(text: str) -> str:
    """On one line, and with no character that marks anything up."""
    text = _MARKUP.sub(r"\\\g<0>", _CONTROLS.sub(" ", text).strip())
    return _HTML.sub(lambda found: html.escape(found[0]), _ADDRESS.sub(r"\\.", text))


def _markdown_line(text: str) -> str:
    """A bar marks nothing up outside a table, so those of a correlation stay as they are."""
    return _OPENING.sub(r"\1\\", _escaped(text)).replace(r"\|r\| = ", "|r| = ")
