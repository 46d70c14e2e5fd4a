"""A small table, as text for a terminal and as HTML for Jupyter."""

from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from textwrap import fill, wrap

from chancecvx.solving.core.wording import width

_NARROWEST = 40


@dataclass(frozen=True)
class Table:
    header: tuple[str, ...]
    rows: Sequence[tuple[str, ...]]
    numeric: tuple[str, ...] = ()
    """The columns to align on the right."""
    notes: tuple[str, ...] = ()

    def text(self) -> str:
        """The last column is wrapped, and may have line breaks of its own."""
        *firsts, _ = zip(self.header, *self.rows, strict=True)
        room = max(width() - sum(max(map(len, column)) + 2 for column in firsts), _NARROWEST)
        lines = [self.header]
        for *cells, last in self.rows:
            parts = [one for part in last.splitlines() for one in wrap(part, room)] or [""]
            lines += [(*cells, parts[0]), *((*[""] * len(cells), part) for part in parts[1:])]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        lines.insert(1, tuple("-" * size for size in widths))
        body = (
            "  ".join(
                cell.rjust(size) if name in self.numeric else cell.ljust(size)
                for cell, name, size in zip(line, self.header, widths, strict=True)
            ).rstrip()
            for line in lines
        )
        notes = [fill(note, width()) for note in self.notes]
        return "\n".join([*body, *([""] if notes else []), *notes])

    def html(self) -> str:
        def row(cells: tuple[str, ...], tag: str) -> str:
            sides = ("right" if name in self.numeric else "left" for name in self.header)
            pairs = zip((escape(c).replace("\n", "<br>") for c in cells), sides, strict=True)
            return "".join(f'<{tag} style="text-align:{s}">{c}</{tag}>' for c, s in pairs)

        body = "".join(f"<tr>{row(cells, 'td')}</tr>" for cells in self.rows)
        head = f"<thead><tr>{row(self.header, 'th')}</tr></thead>"
        notes = "".join(f"<p>{escape(note)}</p>" for note in self.notes)
        return f"<table>{head}<tbody>{body}</tbody></table>{notes}"
