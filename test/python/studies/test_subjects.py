"""Tables of subjects, as people and spreadsheets write them."""

import openpyxl
import pytest

from brainwarp.studies.subjects import gather


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("subject,scan\r\n007,a b.nii\r\nZoë,c.nii\r\n", "utf-8-sig"),
        ('sep=;\n"Subject" ; Path ;;\n007;a b.nii;;\n;;;\nZoë; c.nii\n', "cp1252"),
        ("participant_id\tT1w\tage\r007\ta b.nii\t1,5\rZoë\t.\\c.nii\t2\r", "utf-16"),
        ('# made by hand\n\nnote,ID,file\n"one,\ntwo",007,"a b.nii"\n,Zoë,c.nii', "utf-8"),
    ],
)
def test_tables_are_read_as_spreadsheets_save_them(text, encoding, tmp_path):
    (tmp_path / "c.nii").touch()
    (tmp_path / "list.csv").write_bytes(text.encode(encoding))
    found = [(member.name, member.scan) for member in gather(tmp_path / "list.csv")]
    assert found == [("007", str(tmp_path / "a b.nii")), ("Zoë", str(tmp_path / "c.nii"))]


def test_a_workbook_and_a_bare_list_are_tables_too(tmp_path):
    book = openpyxl.Workbook()
    for row in (["id", "scan"], [12, "a.nii"]):
        book.active.append(row)
    book.save(tmp_path / "list.xlsx")
    (tmp_path / "list.txt").write_text("b c.nii.gz\nd.mgz\n")
    assert [member.name for member in gather([tmp_path / "list.xlsx", tmp_path / "list.txt"])] == ["12", "b c", "d"]
