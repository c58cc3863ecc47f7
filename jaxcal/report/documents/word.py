"""A document as a Word file, with Word's own headings, lists, tables and captions."""

import io
from datetime import UTC, datetime
from pathlib import Path

import docx
from docx.document import Document as WordFile
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.oxml.xmlchemy import BaseOxmlElement
from docx.shared import Emu, Mm, Pt, RGBColor
from docx.text.paragraph import Paragraph as WordParagraph

from jaxcal.report.documents.content import (
    WIDTH,
    Block,
    Bullets,
    Code,
    Column,
    Document,
    Figure,
    Finding,
    Heading,
    KeyFigures,
    Paragraph,
    Table,
    Warnings,
    as_xml_text,
)

_INK, _SOFT, _ACCENT, _RULE, _WASH = "1C2733", "5A6673", "0072B2", "D9DFE5", "F1F6FA"
_PAGE, _MARGIN = (Mm(210), Mm(297)), Mm(20)
_TEXT_WIDTH, _TALLEST_FIGURE = _PAGE[0] - 2 * _MARGIN, Mm(215)
_KEPT_TOGETHER = 20  # rows of a table
_LETTER = Pt(5.4)  # of a table, in the broad font that may stand in for Calibri
_LONGEST_UNBROKEN, _PADDING = 24, 2.2  # letters of a cell

# name: (size, colour, bold, points before, points after, shading)
_STYLES = {
    "Normal": (10, _INK, False, 0, 6, None),
    "Title": (20, _INK, True, 0, 4, None),
    "Kind": (9, _ACCENT, True, 0, 2, None),
    "Heading 1": (14, _ACCENT, True, 18, 6, None),
    "Heading 2": (11.5, _INK, True, 12, 4, None),
    "Heading 3": (10, _SOFT, True, 10, 3, None),
    "Caption": (8.5, _SOFT, False, 2, 10, None),
    "Small": (8.5, _SOFT, False, 0, 6, None),
    "Finding": (11, _INK, False, 0, 6, _WASH),
    "Warning": (10, _INK, False, 0, 6, "FDF4EC"),
    "Code": (8, _INK, False, 4, 8, "F5F7F9"),
    "Table Text": (8, _INK, False, 2, 2, None),
    "Table Stress": (8, _INK, True, 2, 2, None),
    "Gap": (4, _INK, False, 0, 2, None),
}


def write(document: Document, path: Path) -> None:
    file = docx.Document()
    _set_up(file, document)
    _add(file, document.kind.upper(), "Kind")
    _add(file, document.title, "Title")
    _add(file, document.byline, "Small")
    for block in document.blocks:
        _add_block(file, block)
    file.save(str(path))


def _add_block(file: WordFile, block: Block) -> None:
    match block:
        case Heading(text, level):
            _add(file, text, f"Heading {level}")
        case Paragraph(text, small):
            _add(file, text, "Small" if small else "Normal")
        case Bullets(items, small):
            for item in items:
                _add(file, item, "List Bullet").runs[0].font.size = Pt(8.5) if small else None
        case Code(text):
            _add(file, text, "Code")
        case Finding(sentences):
            for place, sentence in enumerate(sentences):
                paragraph = _add(file, sentence, "Finding")
                paragraph.runs[0].bold, paragraph.paragraph_format.keep_with_next = place == 0, True
        case Warnings(items):
            title = _add(file, "Warnings", "Warning")
            title.runs[0].bold = title.paragraph_format.keep_with_next = True
            for item in items:
                _add(file, item, "Warning")
        case KeyFigures(items):
            _add_table(file, Table(None, [Column(name, rest) for name, *rest in items], main=[0]))
        case Table(printed=True):
            _add_table(file, block)
        case Figure():
            _add_figure(file, block)


def _add(file: WordFile, text: str, style: str) -> WordParagraph:
    paragraph = file.add_paragraph(style=style)
    paragraph.add_run(as_xml_text(text))
    return paragraph


def _add_figure(file: WordFile, figure: Figure) -> None:
    width = Emu(round(min(_TEXT_WIDTH, _TALLEST_FIGURE * WIDTH / figure.height)))
    holder = file.add_paragraph(style="Gap")
    holder.paragraph_format.keep_with_next = True
    holder.add_run().add_picture(io.BytesIO(figure.image("png")), width=width)
    holder._p.xpath(".//wp:docPr")[0].set("descr", as_xml_text(figure.caption))
    _add(file, figure.caption, "Caption")


def _add_table(file: WordFile, table: Table) -> None:
    lines = [tuple(column.heading for column in table.columns), *table.rows]
    grid = file.add_table(0, len(table.columns))
    grid.autofit = False
    for column, width in zip(grid.columns, _share_width(table), strict=True):
        column.width = width
    # Naming a style searches all of them, which is slow for thousands of cells.
    plain, stress = (file.styles[name].style_id for name in ("Table Text", "Table Stress"))
    for place, texts in enumerate(lines):
        row, is_main = grid.add_row(), place - 1 in table.main
        for name in ("cantSplit", "tblHeader") if place == 0 else ("cantSplit",):
            row._tr.get_or_add_trPr().append(_element(name))
        for cell, text, content in zip(row.cells, texts, table.columns, strict=True):
            paragraph = cell.paragraphs[0]
            paragraph._p.style = stress if is_main or place == 0 else plain
            paragraph.add_run(as_xml_text(text))
            paragraph.alignment = WD_ALIGN_PARAGRAPH.RIGHT if content.numbers else None
            is_short = len(lines) <= _KEPT_TOGETHER and place < len(lines) - 1
            paragraph.paragraph_format.keep_with_next = is_short or place == 0
            borders = _element("tcBorders")
            borders.append(_element("bottom", val="single", sz="4", color=_RULE if place else _INK))
            cell._tc.get_or_add_tcPr().extend([borders, *([_shading(_WASH)] if is_main else [])])
    file.add_paragraph(style="Gap")


def _share_width(table: Table) -> list[Emu]:
    """Room for each column's numbers or longest word, and the rest to the longer texts."""
    least, most = [], []
    for column in table.columns:
        parts = [*column.texts] if column.numbers else " ".join(column.texts).split()
        longest = max(map(_breadth, [*parts, *column.heading.split(), ""]))
        least.append(min(longest, _LONGEST_UNBROKEN) + _PADDING)
        whole = max(map(_breadth, [*column.texts, column.heading]))
        most.append(max(least[-1], min(whole, 3 * _LONGEST_UNBROKEN) + _PADDING))
    letters = _TEXT_WIDTH / _LETTER
    stretch = min(max((letters - sum(least)) / max(sum(most) - sum(least), 1), 0), 1)
    sizes = [low + stretch * (high - low) for low, high in zip(least, most, strict=True)]
    return [Emu(round(_TEXT_WIDTH * size / sum(sizes))) for size in sizes]


def _breadth(text: str) -> float:
    return len(text) + 0.2 * sum(map(str.isupper, text))


def _set_up(file: WordFile, document: Document) -> None:
    facts = file.core_properties
    facts.title, facts.author, facts.comments = as_xml_text(document.title)[:255], "", ""
    facts.created = facts.modified = datetime.now(UTC)
    # Otherwise Word opens the file in its mode for documents of 2010.
    for mode in file.settings.element.xpath(".//w:compatSetting[@w:name='compatibilityMode']"):
        mode.set(qn("w:val"), "15")
    for name, (size, colour, bold, before, after, fill) in _STYLES.items():
        if name not in file.styles:
            file.styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH).base_style = file.styles["Normal"]
        style = file.styles[name]
        for themed in style.element.xpath(".//w:rFonts | .//w:pBdr"):
            themed.getparent().remove(themed)
        if fill:
            style.element.get_or_add_pPr().append(_frame(fill))
            style.element.pPr.append(_shading(fill))
        font, layout = style.font, style.paragraph_format
        font.name = "Consolas" if name == "Code" else "Calibri"
        font.size, font.bold, font.color.rgb = Pt(size), bold, RGBColor.from_string(colour)
        layout.space_before, layout.space_after, layout.line_spacing = Pt(before), Pt(after), 1.05

    section = file.sections[0]
    section.page_width, section.page_height = _PAGE
    section.left_margin = section.right_margin = _MARGIN
    section.top_margin = section.bottom_margin = _MARGIN
    footer = section.footer.paragraphs[0]
    footer.style, footer.alignment = "Small", WD_ALIGN_PARAGRAPH.RIGHT
    footer._p.append(_element("fldSimple", instr="PAGE"))


def _frame(colour: str) -> BaseOxmlElement:
    """Borders of the fill's colour, which give shaded text its padding."""
    borders = _element("pBdr")
    for side in ("top", "left", "bottom", "right"):
        borders.append(_element(side, val="single", sz="4", space="4", color=colour))
    return borders


def _shading(colour: str) -> BaseOxmlElement:
    return _element("shd", val="clear", color="auto", fill=colour)


def _element(name: str, **attributes: str) -> BaseOxmlElement:
    return OxmlElement(f"w:{name}", {qn(f"w:{key}"): value for key, value in attributes.items()})
