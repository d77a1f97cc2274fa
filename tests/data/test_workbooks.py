import datetime as dt
import io
import zipfile

import openpyxl
import pytest

from jaxepi import InputError, JaxepiWarning, _limits

DAYS = [dt.datetime(2020, 3, 14), dt.datetime(2020, 3, 15)]
TABLE = [["Date", "Cases"], [DAYS[0], 3], [DAYS[1], "8"]]
EXPECTED = {"cases": {DAYS[0]: 3, DAYS[1]: 8}}


def workbook(change=lambda book: None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    change(book)
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def archive(members):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as packed:
        for name, text in members.items():
            packed.writestr(name, text)
    return stream.getvalue()


def open_document(repeat):
    text = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'
    number = f'<table:table-cell table:number-columns-repeated="{repeat}" office:value-type="float" office:value="3"/>'
    content = (
        '<office:document-content><table:table table:name="A">'
        f"<table:table-row>{text.format('date')}{text.format('cases')}</table:table-row>"
        f'<table:table-row table:number-rows-repeated="{repeat}">'
        f"{text.format('2020-03-14')}{number}</table:table-row>"
        '<table:table-row table:number-rows-repeated="1048000">'
        '<table:table-cell table:number-columns-repeated="1024"/></table:table-row>'
        "</table:table></office:document-content>"
    )
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    return archive({"mimetype": kind, "META-INF/manifest.xml": "<manifest/>", "content.xml": content})


def test_the_sheet_is_found_by_its_columns(read):
    offset = [[], [None, "Daily cases"], *([None, *row] for row in TABLE), [None, "Total", 11]]
    assert read(workbook(notes=[["About these cases"]], empty=[], data=offset)).to_dict() == EXPECTED


def test_like_sheets_need_a_choice(read):
    book = workbook(North=[*TABLE[:2]], South=TABLE)
    with pytest.raises(InputError, match=r"'North', 'South'.*`sheet`"):
        read(book)
    with pytest.raises(InputError, match="Did you mean 'South'"):
        read(book, sheet="Suth")
    assert read(book, sheet="south").to_dict() == EXPECTED


def test_errors_give_the_row_as_the_spreadsheet_numbers_it(read):
    with pytest.raises(InputError, match="sheet 'A', row 6: 'few'"):
        read(workbook(A=[[], [], *TABLE, [dt.date(2020, 3, 16), "few"]]))


def test_merged_dates_belong_to_each_row(read):
    rows = [["date", "g", "cases"], [DAYS[0], "A", 1], [None, "B", 3], [DAYS[1], "B", 8]]
    book = workbook(lambda book: book["A"].merge_cells("A2:A3"), A=rows)
    assert read(book, where={"g": "B"}).to_dict() == EXPECTED


def test_serial_dates_follow_the_workbooks_epoch(read):
    rows = [["date", "cases"], [43904 - 1462, 3], [43905 - 1462, 8]]
    book = workbook(lambda book: setattr(book, "epoch", dt.datetime(1904, 1, 1)), A=rows)
    assert read(book).to_dict() == EXPECTED


def test_dates_that_a_spreadsheet_half_converted_are_reported(read):
    rows = [["date", "cases"], [dt.date(2020, 11, 3), 1], [dt.date(2020, 12, 3), 2], ["13/03/2020", 3]]
    with pytest.warns(JaxepiWarning, match="swapped"):
        read(workbook(A=rows))


def test_open_document(read):
    assert read(open_document(1)).to_dict() == {"cases": {DAYS[0]: 3}}


def test_damaged_and_foreign_files(read):
    for raw, message in [
        (workbook(A=TABLE)[:-200], "cannot be read as a workbook"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), "cannot be read as a workbook"),
        (archive({"cases.csv": "date,cases"}), "Unpack it"),
        (workbook(A=[TABLE[0], [DAYS[0], "=1+2"]]), "If they are formulas"),
    ]:
        with pytest.raises(InputError, match=message):
            read(raw)


def test_a_small_workbook_cannot_unpack_to_a_huge_one(read, monkeypatch):
    monkeypatch.setattr(_limits, "DATA_BYTES", 100_000)
    shared = {
        "xl/workbook.xml": "",
        "xl/sharedStrings.xml": f"<sst><si><t>{'x' * 5000}</t></si></sst>",
        "xl/worksheets/sheet1.xml": "".join(f'<c r="A{n}" t="s"><v>0</v></c>' for n in range(1, 100)),
    }
    for raw, message in [
        (archive({"xl/workbook.xml": " " * 200_000}), "unpacks to more"),
        (archive(shared), "unpacks to more"),
        (workbook(lambda book: book["A"].cell(1000, 1000, 1), A=TABLE), "spans 1,000,000 cells"),
        (open_document(999), "spans 1,000,000 cells"),
    ]:
        with pytest.raises(InputError, match=message):
            read(raw)
