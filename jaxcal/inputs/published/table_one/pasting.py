"""The cells of a table that was pasted into a text file, where commas are part of the labels."""

import re

from jaxcal.inputs.published.printed import Line, Page, Printed

_MOST_TEXT = 1_000_000  # characters
# Cells lie two spaces apart, or one after a bracket; tableone pads within brackets too.
_PIECE = re.compile(r"(?:[(\[] +|[^\s)\]]| (?! )| +(?=[(\[] *\d)|[)\]](?! [\d<]))+[)\]]?")


def split_pasted(printed: Printed, most_lines: int) -> Page | None:
    """By tabs, by Markdown's bars, or by alignment as R prints it. None for any other table."""
    text = printed.content
    if not isinstance(text, str) or len(text) > _MOST_TEXT:
        return None
    lines = [line for line in text.split("\n") if re.search(r"\d ?[(\[±/%]", line)]
    for separator in "\t|":
        if lines and 2 * sum(separator in line.strip() for line in lines) > len(lines):
            return printed.page(most_lines, separator)
    if 2 * sum(bool(re.search(r"[^\s,;\"]  +[-\d]", line)) for line in lines) <= len(lines):
        return None
    return Page(printed.source, "line", _split_aligned(text.split("\n"))[: most_lines + 1])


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
            column = 0 if is_label else overlaps.index(max(overlaps))
            cells[column] = f"{cells[column]} {piece[0].strip()}".strip()
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            lines.append(Line(number, cells))
    return lines
