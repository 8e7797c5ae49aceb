"""Tables and short reports as plain text, HTML and LaTeX, with the user's text escaped."""

from __future__ import annotations

import html
import textwrap
from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np
import pandas as pd

LINE_WIDTH = 88

# Brackets and stars are wrapped because a row that starts with one would be read as an argument
# of the line break before it.
_LATEX = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {character: "{" + character + "}" for character in "[]*`"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
    }
)


def printable(text: str) -> str:
    """Return the text with line breaks and other control characters spelt out."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def format_value(value: object) -> str:
    """Return a cell's text: six significant digits for a number, and a dash for none."""
    if isinstance(value, Real) and not isinstance(value, Integral):
        return "-" if np.isnan(float(value)) else f"{float(value) + 0.0:.6g}"
    return "-" if value is None or value is pd.NA else printable(str(value))


@dataclass(frozen=True, eq=False)
class Table:
    """A frame that prints with its index as the first column."""

    frame: pd.DataFrame
    header: bool = True

    def to_text(self) -> str:
        """Return aligned plain text."""
        rows = self._cells()
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        align = str.rjust if self.header else str.ljust
        lines = (
            [row[0].ljust(widths[0]), *map(align, row[1:], widths[1:])]  # type: ignore[arg-type]
            for row in rows
        )
        return "\n".join("  ".join(line).rstrip() for line in lines)

    def to_html(self) -> str:
        """Return an HTML table."""
        side = "right" if self.header else "left"
        rows = []
        for number, (name, *cells) in enumerate(self._cells()):
            tag = "th" if self.header and number == 0 else "td"
            rest = (f'<{tag} style="text-align:{side}">{html.escape(c)}</{tag}>' for c in cells)
            first = f'<th style="text-align:left">{html.escape(name)}</th>'
            rows.append(f"<tr>{first}{''.join(rest)}</tr>")
        return "\n".join(["<table>", *rows, "</table>"])

    def to_latex(self) -> str:
        """Return a ``tabular`` that needs no package."""
        rows = [" & ".join(c.translate(_LATEX) for c in row) + r" \\" for row in self._cells()]
        if self.header:
            rows = [r"\hline", rows[0], r"\hline", *rows[1:], r"\hline"]
        layout = "l" + ("r" if self.header else r"p{0.7\linewidth}") * self.frame.shape[1]
        return "\n".join([rf"\begin{{tabular}}{{{layout}}}", *rows, r"\end{tabular}"])

    def _cells(self) -> list[list[str]]:
        head = [(self.frame.index.name or "", *self.frame.columns)] if self.header else []
        rows = [*head, *self.frame.itertuples(name=None)]
        return [[format_value(value) for value in row] for row in rows]


@dataclass(frozen=True, eq=False, repr=False)
class Summary:
    """A report that prints as text, displays as tables in a notebook, and exports.

    Column names, levels and all other text are escaped in every form.
    """

    title: str
    tables: tuple[Table, ...]
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        notes = [
            textwrap.fill(printable(note), LINE_WIDTH, initial_indent="- ", subsequent_indent="  ")
            for note in self.notes
        ]
        parts = [printable(self.title), *(t.to_text() for t in self.tables), "\n".join(notes)]
        return "\n\n".join(part for part in parts if part)

    def to_html(self) -> str:
        """Return the report as an HTML fragment."""
        notes = "".join(f"<li>{html.escape(printable(note))}</li>" for note in self.notes)
        return "\n".join(
            [
                # These classes stop a notebook from reading dollar signs in names as mathematics.
                '<div class="tex2jax_ignore mathjax_ignore">',
                f"<p><strong>{html.escape(printable(self.title))}</strong></p>",
                *(table.to_html() for table in self.tables),
                f"<ul>{notes}</ul></div>" if notes else "</div>",
            ]
        )

    def to_latex(self) -> str:
        """Return the report as a LaTeX fragment that needs no package."""
        title = rf"\textbf{{{printable(self.title).translate(_LATEX)}}}"
        notes = [rf"{{\small {printable(note).translate(_LATEX)}}}" for note in self.notes]
        parts = [title, *(table.to_latex() for table in self.tables), *notes]
        return "\n\n\\smallskip\n".join(rf"\noindent {part}" for part in parts) + "\n"

    def _repr_html_(self) -> str:
        return self.to_html()


def facts(entries: dict[str, object]) -> Table:
    """Return a table of labels and their values, without those that are None."""
    kept = {label: value for label, value in entries.items() if value is not None}
    return Table(pd.Series(kept, dtype=object).to_frame(), header=False)
