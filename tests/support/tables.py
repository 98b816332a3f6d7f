"""Reading a table from bytes, as an upload whose name has no suffix."""

import io
import tempfile
from pathlib import Path

import pytest
import xlsxwriter

from cellcache.errors import InputError
from cellcache.readers.read import read_table
from cellcache.readers.sources import NO_LIMITS, uploaded_files
from cellcache.schemas.base import FileReference


def with_upload(content, use, limits=NO_LIMITS):
    """Calls `use` with a resolver that has `content` under the name "upload"."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "stored [1]*"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        try:
            return use(uploaded_files({"upload": path}, limits))
        except InputError as error:
            if tempfile.gettempdir() in str(error):
                pytest.fail(f"a path on the server is in the message: {error}")
            raise


def read(kind, content, limits=NO_LIMITS, **options):
    source = FileReference(path="upload", **options)
    return with_upload(
        content, lambda files: read_table(source, kind, place="", files=files), limits
    )


def rows(kind, content, **options):
    return read(kind, content, **options).frame.rows()


def refusal(kind, content, **options):
    with pytest.raises(InputError) as caught:
        read(kind, content, **options)
    return str(caught.value)


def warning_codes(table):
    return [warning.code for warning in table.warnings]


def workbook(**sheets):
    """An xlsx file with the given rows on each sheet."""
    content = io.BytesIO()
    options = {
        "in_memory": True,
        "default_date_format": "yyyy-mm-dd hh:mm",
        "nan_inf_to_errors": True,
    }
    with xlsxwriter.Workbook(content, options) as book:
        for name, sheet_rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(sheet_rows):
                sheet.write_row(number, 0, row)
    return content.getvalue()


def parquet(frame):
    content = io.BytesIO()
    frame.write_parquet(content)
    return content.getvalue()
