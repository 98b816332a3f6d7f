"""Telling a file's format by its content. Names and suffixes are often wrong, or absent."""

import re
from pathlib import Path

from cellcache.errors import InputError
from cellcache.readers.formats.input_file import first_bytes, is_zip
from cellcache.readers.formats.delimited import open_delimited
from cellcache.readers.formats.encodings import Encoding, detect_encoding
from cellcache.readers.formats.json_tables import is_json, open_json
from cellcache.readers.formats.parquet import open_parquet
from cellcache.readers.formats.xlsx import open_workbook
from cellcache.readers.kinds import TableKind
from cellcache.readers.raw_table import Body
from cellcache.readers.sources import ReadLimits
from cellcache.schemas.base import FileReference

_NOT_READ = {
    rb"\xd0\xcf\x11\xe0": "is an old .xls workbook, or has a password; save it as plain xlsx",
    rb"\x28\xb5\x2f\xfd": "is packed with zstd; unpack it, or use gzip",
    rb"7z\xbc\xaf|Rar!\x1a|(?s:.{257})ustar[\x00 ]": "is a 7z, rar or tar archive; unpack it",
    rb"%PDF-": "is a PDF document; export the table as CSV",
    rb"SQLite format 3": "is a database; export the table as CSV",
    rb"ARROW1|\x93NUMPY": "is an Arrow or NumPy file; save it as Parquet or CSV",
    rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|kml|table)": (
        "is a web page, XML or KML; export the table as CSV or GeoJSON"
    ),
    rb"version https://git-lfs": "is a Git LFS pointer; fetch the file with `git lfs pull`",
}


def text_encoding(path: Path, options: FileReference) -> Encoding | None:
    """None for the binary formats that are read."""
    start = first_bytes(path)
    if is_zip(path) or re.match(rb"PAR1([\x00-\x08\x0e-\x1f)]|$)", start):
        return None
    for magic, reason in _NOT_READ.items():
        if re.match(magic, start):
            raise InputError(options.path, reason)
    return detect_encoding(path, options.encoding, options.path)


def open_body(path: Path, kind: TableKind, options: FileReference, limits: ReadLimits) -> Body:
    """`path` is the unpacked file."""
    encoding = text_encoding(path, options)
    if encoding is None and is_zip(path):
        return open_workbook(path, kind, options, limits)
    if encoding is None:
        return open_parquet(path, options.path, limits)
    if is_json(path, encoding, options.path):
        return open_json(path, encoding, kind, options, limits)
    return open_delimited(path, encoding, kind, options)
