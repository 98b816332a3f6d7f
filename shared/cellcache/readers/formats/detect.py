"""Recognise a file's format by its content, since names and suffixes are often wrong or absent.

To add a format, write a module with an `open_...(file, kind) -> RawTable` (`parquet` is the
shortest), and add its signature to one of the two tables below.
"""

import re
from collections.abc import Callable

from cellcache.errors import InputError
from cellcache.readers.formats.delimited import open_delimited
from cellcache.readers.formats.input_file import ZIP_SIGNATURE, InputFile
from cellcache.readers.formats.json_tables import JSON_SIGNATURE, open_json
from cellcache.readers.formats.parquet import open_parquet
from cellcache.readers.formats.xlsx import open_xlsx
from cellcache.readers.kinds import TableKind
from cellcache.readers.raw_table import RawTable

Opener = Callable[[InputFile, TableKind], RawTable]

# By a pattern for the first bytes: the format's opener, or the reason for refusing it.
_BINARY_FORMATS: dict[bytes, Opener | str] = {
    ZIP_SIGNATURE: open_xlsx,
    rb"PAR1([\x00-\x08\x0e-\x1f)]|$)": open_parquet,
    rb"\xd0\xcf\x11\xe0": "is an old .xls workbook, or has a password; save it as plain xlsx",
    rb"7z\xbc\xaf|Rar!\x1a|(?s:.{257})ustar[\x00 ]": "is a 7z, rar or tar archive; unpack it",
    rb"%PDF-": "is a PDF document; export the table as CSV",
    rb"SQLite format 3": "is a database; export the table as CSV",
    rb"ARROW1|\x93NUMPY": "is an Arrow or NumPy file; save it as Parquet or CSV",
    rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|kml|table)": (
        "is a web page, XML or KML; export the table as CSV or GeoJSON"
    ),
    rb"version https://git-lfs": "is a Git LFS pointer; fetch the file with `git lfs pull`",
}
# By a pattern for the first characters. Any other text is read as delimited.
_TEXT_FORMATS: dict[str, Opener] = {JSON_SIGNATURE: open_json}


def binary_format(file: InputFile) -> Opener | None:
    for magic, outcome in _BINARY_FORMATS.items():
        if re.match(magic, file.start):
            if isinstance(outcome, str):
                raise InputError(file.name, outcome)
            return outcome
    return None


def detect_format(file: InputFile) -> Opener:
    if opener := binary_format(file):
        return opener
    with file.open_text() as text:
        start = text.read(4096)
    matches = (opener for pattern, opener in _TEXT_FORMATS.items() if re.match(pattern, start))
    return next(matches, open_delimited)
