"""A table as LaTeX that needs no package. Users' text stays text, in plain ASCII that every engine takes."""

import re
import unicodedata

from sweep.showing.tables import Records, cells_of

_ROWS_A_PAGE = 40
_BEGIN = r"""% This compiles as it is, and can also be \input into a document.
\expandafter\ifx\csname @nodocument\endcsname\relax
  \def\pewsweepend{}
\else
  \documentclass{article}
  \advance\textwidth by 6cm \advance\oddsidemargin by -3cm
  \begin{document}
  \def\pewsweepend{\end{document}}
\fi
"""
_END = "\\pewsweepend\n"
_SIGNS = {
    **{sign: rf"\{sign}" for sign in "#$%&_{}"},
    **{sign: rf"\texttt{{\char{ord(sign)}}}" for sign in '\\^~"`'},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "–": "--{}", "—": "---{}"},
    **{"ß": r"\ss{}", "æ": r"\ae{}", "Æ": r"\AE{}", "œ": r"\oe{}", "Œ": r"\OE{}"},
    **{"ø": r"\o{}", "Ø": r"\O{}", "ł": r"\l{}", "Ł": r"\L{}"},
}
_ACCENTS = {
    **{"\u0300": "`", "\u0301": "'", "\u0302": "^", "\u0303": "~", "\u0304": "=", "\u0306": "u"},
    **{"\u0307": ".", "\u0308": '"', "\u030a": "r", "\u030b": "H", "\u030c": "v", "\u0327": "c"},
}
_LIGATURE = re.compile(r"([-'])(?=\1)")


def _letter(letter: str) -> str:
    """One that LaTeX's own fonts lack stands as its code point."""
    if letter in _SIGNS or letter.isascii():
        return _SIGNS.get(letter, letter)
    base, *marks = list(unicodedata.normalize("NFD", letter))
    if base.isascii() and base.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return rf"\{_ACCENTS[marks[0]]}{{{base}}}"
    return f"[U+{ord(letter):04X}]"


def latex_text(text: str) -> str:
    pieces = _LIGATURE.sub("\\1\0", unicodedata.normalize("NFC", text)).split("\0")
    escaped = r"\kern0pt ".join("".join(map(_letter, piece)) for piece in pieces)
    # At the start of a row, these would be read as an option of the line break before.
    return f"{{}}{escaped}" if escaped.lstrip().startswith(("[", "*")) else escaped


def _number(cell: str) -> str:
    return latex_text(cell).replace("inf", r"$\infty$").replace("-", "$-$")


def _line(cells: list[str]) -> str:
    return " & ".join(cells) + " \\\\\n"


def as_latex(records: Records) -> str:
    """A long table is cut into several, which each fit a page."""
    (header, *rows), is_text = cells_of(records)
    lines = [
        _line([latex_text(cell) if text else _number(cell) for cell, text in zip(row, is_text, strict=True)])
        for row in rows
    ]
    alignment = "".join("l" if text else "r" for text in is_text)
    top = f"\\noindent\\begin{{tabular}}{{{alignment}}}\n\\hline\n{_line(list(map(latex_text, header)))}\\hline\n"
    pages = ("".join(lines[start : start + _ROWS_A_PAGE]) for start in range(0, len(lines), _ROWS_A_PAGE))
    return _BEGIN + "\n".join(f"{top}{own}\\hline\n\\end{{tabular}}\n" for own in pages) + _END
