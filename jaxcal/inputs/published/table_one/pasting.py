"""The cells of a table that was pasted into a text file, where commas are part of the labels."""

import re
from itertools import pairwise

from jaxcal.inputs.published.printed import Line, Page, Printed
from jaxcal.inputs.published.table_one.cells import MARKS, SIZE

_MOST_TEXT = 1_000_000  # characters
# Cells lie two spaces apart, or one after a bracket; tableone pads within brackets too.
_PIECE = re.compile(r"(?:[(\[] +|[^\s)\]]| (?! )| +(?=[(\[] *\d)|[)\]](?! [\d<]))+[)\]]?")
_NUMBER = r"[-−<>]?\d[\d.,·]*%?"
_CELL = rf"((?:{_NUMBER}(?: ?[±/–-] ?{_NUMBER})?(?: ?[(\[][^()\[\]]+[)\]])*|NR|NA)[{MARKS}]*)"


def split_pasted(printed: Printed, most_lines: int) -> Page | None:
    """By tabs, by Markdown's bars, by alignment as R prints it, or as a PDF gives it; else None."""
    text = printed.content
    if not isinstance(text, str) or len(text) > _MOST_TEXT:
        return None
    lines = [line for line in text.split("\n") if re.search(r"\d ?[(\[±/%]", line)]
    for separator in "\t|":
        if lines and 2 * sum(separator in line.strip() for line in lines) > len(lines):
            return printed.page(most_lines, separator)
    if (single := _split_run_together(text.split("\n"))) is not None:
        return Page(printed.source, "line", single[: most_lines + 1])
    if 2 * sum(bool(re.search(r"[^\s,;\"]  +[-\d]", line)) for line in lines) <= len(lines):
        return None
    return Page(printed.source, "line", _split_aligned(text.split("\n"))[: most_lines + 1])


def _split_run_together(texts: list[str]) -> list[Line] | None:
    """With single spaces alone, the heading's N say how many cells end each line."""
    top = next((place for place, text in enumerate(texts) if SIZE.search(text)), None)
    if top is None or re.search(r"[,;\t\"]|\S  +\S", SIZE.sub("N", texts[top])):
        return None
    heading = re.sub(r"(?i)^\s*(baseline )?(characteristic|variable)s?", "", texts[top])
    ends = [0, *(found.end() for found in SIZE.finditer(heading)), len(heading)]
    *arms, rest = (heading[start:end].strip() for start, end in pairwise(ends))
    last = rf"(?: ({_NUMBER}))?" if rest else ""  # a p-value
    row = re.compile(rf"(.*?\S){f' {_CELL}' * len(arms)}{last}")
    lines, figures = [], 0
    for number, text in enumerate(texts, 1):
        found = row.fullmatch(text.strip()) if len(text) < 200 else None
        cells = [cell for cell in found.groups() if cell] if found else [text.strip()]
        if number == top + 1:
            cells = ["", *arms, *filter(None, [rest])]
        elif found is None and re.search(r"\d ?[(\[±] ?-?\d", text):
            return None
        figures += found is not None
        lines += [Line(number, cells)] * any(cells)
    return lines if figures else None


def _split_aligned(texts: list[str]) -> list[Line]:
    """Each piece of a line goes to the column of the fullest line that it lies nearest."""
    pieces = [[one for one in _PIECE.finditer(text) if one[0].strip()] for text in texts]
    with_figures = [line for line in pieces if any(one[0][-1] in ")]" for one in line[1:])]
    model = max(with_figures or pieces, key=len)
    lines = []
    for number, line in enumerate(pieces, 1):
        cells = [""] * len(model)
        for piece in line:
            start, end = piece.end() - len(piece[0].lstrip()), piece.end()
            overlaps = [min(end, one.end()) - max(start, one.start()) for one in model]
            is_label = len(line) == 1 or (piece is line[0] and start < model[0].end())
            column = 0 if is_label else overlaps.index(max(overlaps[1:] or overlaps))
            column = line.index(piece) if cells[0] and len(line) == len(model) else column
            cells[column] = f"{cells[column]} {piece[0].strip()}".strip()
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            lines.append(Line(number, cells))
    return lines
