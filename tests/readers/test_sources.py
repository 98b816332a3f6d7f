"""What may be opened, and how much of it."""

import gzip
import io
import tracemalloc
import zipfile

import polars as pl
import pytest
import xlsxwriter

from cellcache.errors import InputError
from cellcache.readers.kinds import PREFERENCES
from cellcache.readers.read import read_table
from cellcache.readers.sources import LimitError, ReadLimits, local_files, no_files, uploaded_files
from tests.support.tables import parquet, read, workbook

FRAME = pl.DataFrame({"user": ["a", "b", "c", "d"], "file": "f", "weight": 1})


@pytest.mark.parametrize(
    "content",
    [
        FRAME.write_csv(),
        FRAME.write_ndjson(),
        parquet(FRAME),
        workbook(a=[FRAME.columns, *FRAME.rows()]),
        ",a,b\nu,1,2\nv,3,4\n",
    ],
    ids=["csv", "json lines", "parquet", "xlsx", "a grid's cells"],
)
def test_the_limit_on_rows_is_exact(content):
    assert read(PREFERENCES, content, ReadLimits(max_rows=4)).frame.height == 4
    with pytest.raises(LimitError, match="upload: has more than the limit of 3 rows"):
        read(PREFERENCES, content, ReadLimits(max_rows=3))


def padded_workbook(filler):
    content = io.BytesIO(workbook(a=[FRAME.columns]))
    with zipfile.ZipFile(content, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/worksheets/sheet2.xml", filler)
    return content.getvalue()


@pytest.mark.parametrize("pack", [lambda b: gzip.compress(b, 1), padded_workbook])
def test_an_archive_is_refused_before_its_content_is_in_memory(pack):
    content = pack(b" " * 40_000_000)
    tracemalloc.start()
    try:
        with pytest.raises(LimitError, match="limit of 2,000,000 bytes"):
            read(PREFERENCES, content, ReadLimits(max_bytes=2_000_000))
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak_bytes < 15_000_000


def test_a_stray_cell_in_a_sheets_far_corner_is_refused_even_without_limits():
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        sheet = book.add_worksheet()
        sheet.write("A1", "user")
        sheet.write("XFD20000", 1)
    with pytest.raises(LimitError, match="spans 20,000 rows and 16,384 columns"):
        read(PREFERENCES, content.getvalue())


def test_long_values_in_a_small_parquet_file_count_as_unpacked():
    content = parquet(pl.DataFrame({"user": ["x" * 10_000] * 1000, "file": "f"}))
    assert len(content) < 100_000
    with pytest.raises(LimitError):
        read(PREFERENCES, content, ReadLimits(max_bytes=1_000_000))


def test_the_service_opens_uploads_alone(tmp_path):
    path = tmp_path / "plays.csv"
    path.write_text(FRAME.write_csv())
    for files in no_files, uploaded_files({"plays.csv": path}):
        with pytest.raises(InputError, match="no such upload"):
            read_table(str(path), PREFERENCES, place="", files=files)


@pytest.mark.parametrize(("name", "cause"), [("absent.csv", "no such file"), (".", "is a folder")])
def test_a_name_that_is_no_file_is_refused(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        read_table(name, PREFERENCES, place="", files=local_files(tmp_path))
