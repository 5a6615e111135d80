import openpyxl
import pytest

from benchmarks import files


@pytest.fixture
def save(tmp_path):
    """Write text or bytes to a file, and give its path."""

    def save(content, name="table.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


@pytest.fixture
def workbook(tmp_path):
    """Write sheets, each a list of rows, to a workbook, and give its path."""

    def workbook(file="book.xlsx", **sheets):
        book = openpyxl.Workbook()
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / file)
        return tmp_path / file

    return workbook


@pytest.fixture
def follow():
    """Read a file as a user would who does what each error and warning says."""
    return files.follow
