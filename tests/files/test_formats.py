import zipfile
from decimal import Decimal
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest

from jaxcal import InputError
from jaxcal.display import sort_remarks
from jaxcal.files import limits
from jaxcal.files.tables import read_table

# The files in samples/ hold this table, written by ReadStat (sas7bdat) and xlwt (xls).
PATIENTS = pd.DataFrame(
    {"ID": ["001", "002", "003"], "SEX": ["Mâle ", "", "F"], "BMI": [21.125, np.nan, 0]}
)
ROWS = [list(PATIENTS), ["001", "Mâle ", 21.125], ["002", None, "NA"], ["003", "F", 0]]


def check_patients(table):
    assert list(table) == ["ID", "SEX", "BMI"]
    assert list(table["ID"]) == ["001", "002", "003"]
    assert list(table["SEX"].fillna("missing")) == ["Mâle", "missing", "F"]
    np.testing.assert_array_equal(table["BMI"], PATIENTS["BMI"])


def save_book(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize("name", ["patients.sas7bdat.gz", "patients.xls.gz"])
def test_formats_that_only_other_programs_write(name):
    check_patients(read_table(Path(__file__).parent / "samples" / name))


@pytest.mark.parametrize("version", [5, 8])
def test_sas_transport(tmp_path, version):
    path = tmp_path / "adsl.xpt"
    pyreadstat.write_xport(PATIENTS, str(path), file_format_version=version)
    data = path.read_bytes()
    check_patients(read_table(path))
    path.write_bytes(data.replace("Mâle".encode(), "Mâle ".encode("cp1252")))
    check_patients(read_table(path))
    path.write_bytes(data[:-30])
    with pytest.raises(InputError, match="cut short"):
        read_table(path)
    path.write_bytes(data + data[240:])
    with pytest.raises(InputError, match="several SAS data sets"):
        read_table(path)


def test_parquet_with_an_index_categories_and_the_wrong_suffix(tmp_path):
    PATIENTS.astype({"SEX": "category"}).set_index("ID").to_parquet(tmp_path / "adsl.csv")
    check_patients(read_table(tmp_path / "adsl.csv"))


def test_a_sheet_with_a_cover_a_title_a_margin_and_a_footnote(tmp_path):
    rows = [["Table 1"], [], *ROWS, [], ["Source: the trial"]]
    path = save_book(tmp_path / "a.xlsx", Cover=[["Read me"]], Data=[[None, *row] for row in rows])
    table = read_table(path)
    check_patients(table)
    assert list(table.index) == [4, 5, 6]
    assert "read sheet 'Data', and not 'Cover'" in table.attrs["notes"][0]


def test_several_tables_need_the_sheet_named(tmp_path):
    path = save_book(tmp_path / "a.xlsx", ADSL=ROWS, ADRS=[["ID", "AVAL"], [1, True], [2, False]])
    with pytest.raises(InputError, match=r"several sheets.*a\.xlsx#ADSL"):
        read_table(path)
    check_patients(read_table(f"{path}#adsl"))
    assert list(read_table(f"{path}#ADRS")["AVAL"]) == ["TRUE", "FALSE"]
    with pytest.raises(InputError, match="no such sheet"):
        read_table(f"{path}#ADTTE")


def test_a_stored_number_is_not_taken_for_thousands(tmp_path):
    table = read_table(save_book(tmp_path / "a.xlsx", Data=[["X", "Y"], [1.234, "0,5"]]))
    assert table.to_dict("list") == {"X": [1.234], "Y": [0.5]}
    stored = {"X": [Decimal("1.234")], "Y": ["0,5"], "Z": pd.Categorical([1.234])}
    pd.DataFrame(stored).to_parquet(tmp_path / "a.parquet")
    assert read_table(tmp_path / "a.parquet").to_numpy().tolist() == [[1.234, 0.5, 1.234]]


@pytest.mark.parametrize("unit", ["workbook cells", "bytes of unpacked workbook"])
def test_workbook_limits(tmp_path, monkeypatch, unit):
    monkeypatch.setitem(limits.LIMITS, unit, 5)
    with pytest.raises(InputError, match=f"limit is 5 {unit}. Save it as CSV"):
        read_table(save_book(tmp_path / "a.xlsx", Data=ROWS))


def rewrite_book(path, *replacements):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            for old, new in replacements:
                content = content.replace(old, new)
            archive.writestr(name, content)
    return path


def test_cells_merged_down_a_column(tmp_path):
    rows = [["Title"], ["ARM", "X"], ["A", 1], [None, 2], ["C", 3], [None, 4]]
    book = openpyxl.load_workbook(path := save_book(tmp_path / "a.xlsx", Data=rows))
    for cells in ("A1:B1", "A3:A4", "A5:A6"):
        book.active.merge_cells(cells)
    book.save(path)
    assert read_table(path).to_dict("list") == {"ARM": list("AACC"), "X": [1, 2, 3, 4]}


@pytest.mark.parametrize("saved", [b"", b"0", b"2"])
def test_a_formula_needs_its_saved_value(tmp_path, saved):
    path = save_book(tmp_path / "a.xlsx", Data=[["X", "Y"], [1, "=A2*2"], [3, 6]])
    value = b"</f><v>" + saved + b"</v>"
    rewrite_book(path, (b"</f><v></v>", value), (b"</f><v />", value), (b"</f><v/>", value))
    if saved == b"2":
        assert read_table(path)["Y"].tolist() == [2, 6]
    else:
        with pytest.raises(InputError, match=r"no saved value, in cell B2\. Open it in Excel"):
            read_table(path)


def test_strict_open_xml(tmp_path):
    usual, strict = b"schemas.openxmlformats.org/", b"purl.oclc.org/ooxml/"
    path = rewrite_book(
        save_book(tmp_path / "a.xlsx", Data=ROWS),
        (usual + b"spreadsheetml/2006/", strict + b"spreadsheetml/"),
        (usual + b"officeDocument/2006/", strict + b"officeDocument/"),
    )
    check_patients(read_table(path))


def test_a_stray_cell_is_named(tmp_path):
    book = openpyxl.load_workbook(path := save_book(tmp_path / "a.xlsx", Data=ROWS))
    book.active["XFD900"] = "x"
    book.save(path)
    with pytest.raises(InputError, match="stray value in cell XFD900"):
        read_table(path)


def test_too_many_cells_are_refused_before_any_is_parsed(tmp_path, monkeypatch):
    path = save_book(tmp_path / "a.xlsx", Data=ROWS)
    monkeypatch.setitem(limits.LIMITS, "workbook cells", 5)
    monkeypatch.delattr(openpyxl, "load_workbook")
    with pytest.raises(InputError, match="limit is 5 workbook cells"):
        read_table(path)


@pytest.mark.parametrize("version", [5, 8])
def test_a_transport_file_cut_inside_a_row(tmp_path, version):
    table = pd.DataFrame({name: np.arange(1000.0) + 1 for name in "ABCDEFG"})
    pyreadstat.write_xport(table, str(path := tmp_path / "a.xpt"), file_format_version=version)
    assert len(read_table(path)) == 1000
    path.write_bytes(path.read_bytes()[: -200 * 80])
    with pytest.raises(InputError, match="cut short"):
        read_table(path)


@pytest.mark.parametrize(
    ("stored", "label", "expected", "note"),
    [
        (["男性".encode(), "女性".encode()], "性別".encode()[:-1], ["男性", "女性"], "cut inside"),
        (["Mâle".encode(), "女性".encode()[:-1]], b"Sex", ["Mâle", "女"], "cut inside"),
        (
            ["男性です".encode("cp932"), "女性です".encode("cp932")],
            b"Sex",
            ["男性です", "女性です"],
            "cp932",
        ),
        (
            ["男".encode("cp932"), "女".encode("cp932")],
            "性別".encode("cp932"),
            ["男", "女"],
            "cp932",
        ),
        (["café".encode("cp1252"), b"tea"], b"Drink", ["café", "tea"], "cp1252"),
    ],
)
def test_text_in_a_transport_file(tmp_path, stored, label, expected, note):
    holders = [letter * 12 for letter in "xyz"]
    table = pd.DataFrame({"SEX": holders[:2], "AGE": [50.0, 60]})
    pyreadstat.write_xport(table, str(path := tmp_path / "a.xpt"), column_labels=[holders[2], "A"])
    data = path.read_bytes()
    for holder, text in zip(holders, [*stored, label], strict=True):
        data = data.replace(holder.encode(), text.ljust(12))
    path.write_bytes(data)
    table = read_table(path)
    assert table["SEX"].tolist() == expected
    assert note in table.attrs["notes"][0]


def test_an_impossible_date_costs_only_the_dates(tmp_path):
    table = pd.DataFrame({"AGE": [50.0, 60], "ADT": [20000.0, 99999999]})
    pyreadstat.write_xport(
        table, str(path := tmp_path / "a.xpt"), variable_format={"ADT": "DATE9."}
    )
    assert read_table(path)["AGE"].tolist() == [50, 60]
    assert "impossible date" in read_table(path).attrs["notes"][0]


def test_parquet_keeps_long_integers_beside_a_null(tmp_path):
    pq.write_table(pa.table({"ID": [2**53 + 1, None, 2**53 + 3]}), path := tmp_path / "a.parquet")
    assert read_table(path)["ID"].dropna().tolist() == [2**53 + 1, 2**53 + 3]


@pytest.mark.parametrize("kind", [pa.binary(), pa.string()])
def test_parquet_text_that_is_not_utf8(tmp_path, kind):
    pq.write_table(pa.table({"SEX": pa.array([b"M\xe2le"]).view(kind)}), tmp_path / "a.parquet")
    with pytest.raises(InputError, match="column 'SEX' is not UTF-8"):
        read_table(tmp_path / "a.parquet")


def test_filtered_rows_are_read_with_a_caution(tmp_path):
    book = openpyxl.load_workbook(path := save_book(tmp_path / "a.xlsx", Data=ROWS))
    book.active.row_dimensions[3].hidden = True
    book.save(path)
    check_patients(table := read_table(path))
    assert "1 hidden or filtered row" in sort_remarks(table.attrs["notes"])[0][0]
