"""The sample town's files, saved in each way that people do, give the values of the clean ones."""

import bz2
import csv
import gzip
import io
import json
import lzma
import unicodedata
import zipfile
from datetime import datetime
from pathlib import Path

import polars as pl
import pytest

from cellcache.planning.load import load_problem
from cellcache.readers.kinds import CATALOG, LOCATIONS, LOG, PREFERENCES, SITES
from cellcache.readers.read import read_table
from cellcache.readers.sources import local_files
from tests.support.data import public_data
from tests.support.tables import parquet, read, warning_codes, workbook

TOWN = Path(__file__).parents[2] / "examples" / "files"
# Each file's kind, and the type of each of its columns.
SAMPLES = {
    "sites.csv": (SITES, (str, None, float, float, None)),
    "plays.csv": (PREFERENCES, (str, str, float)),
    "locations.csv": (LOCATIONS, (str, str, float)),
    "log.csv": (LOG, (datetime.fromisoformat, str, str, str)),
    "catalog.csv": (CATALOG, (str, float, str)),
}


def text(rows, separator=",", end="\n", **style):
    content = io.StringIO()
    csv.writer(content, delimiter=separator, lineterminator=end, **style).writerows(rows)
    return content.getvalue()


def is_number(cell):
    return cell.replace(".", "").isdigit() and not cell.startswith("0")


def typed(rows):
    return [[float(cell) if is_number(cell) else cell for cell in row] for row in rows]


def european(rows):
    commas = [[c.replace(".", ",") if is_number(c) else c for c in row] for row in rows]
    return text(commas, ";", "\r\n").encode("cp1252")


def records(rows):
    return [dict(zip(rows[0], row, strict=True)) for row in typed(rows[1:])]


def zipped(content):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as file:
        file.writestr("export/table.csv", content)
        file.writestr("__MACOSX/._table.csv", "x")
    return archive.getvalue()


def padded_title(rows):
    return [["Export of 14 March"] + [""] * (len(rows[0]) - 1), [""] * len(rows[0]), *rows]


WAYS = {
    "as it is": text,
    "tabs": lambda rows: text(rows, "\t"),
    "spaces": lambda rows: text(rows, " "),
    "aligned": lambda rows: "".join(
        "".join(f"{chr(34) + c + chr(34):>48}" for c in r) + "\n" for r in rows
    ),
    "bars": lambda rows: text(rows, "|"),
    "semicolons, decimal commas, cp1252": european,
    "gzip": lambda rows: gzip.compress(text(rows).encode()),
    "bzip2": lambda rows: bz2.compress(text(rows).encode()),
    "xz": lambda rows: lzma.compress(text(rows).encode()),
    "zip": lambda rows: zipped(text(rows)),
    "byte-order mark": lambda rows: text(rows).encode("utf-8-sig"),
    "utf-16": lambda rows: text(rows, "\t", "\r\n").encode("utf-16"),
    "utf-16 unmarked": lambda rows: text(rows).encode("utf-16-be"),
    "split accents": lambda rows: unicodedata.normalize("NFD", text(rows)),
    "old Mac line ends": lambda rows: text(rows, end="\r"),
    "doubled line ends": lambda rows: text(rows, end="\r\r\n"),
    "no last line end": lambda rows: text(rows).rstrip(),
    "sep line": lambda rows: "sep=;\n" + text(rows, ";"),
    "title": lambda rows: "Plays by user, site and file\n\n" + text(rows),
    "padded title": lambda rows: text(padded_title(rows)),
    "comments": lambda rows: f"# made on Monday\n{text(rows[:3])}# so far\n{text(rows[3:])}",
    "empty rows": lambda rows: text([[], rows[0], [], *rows[1:4], [" "], [""] * 3, *rows[4:], []]),
    "no header": lambda rows: text(rows[1:]),
    "title and no header": lambda rows: "Export\n" + text(rows[1:]),
    "stray spaces": lambda rows: text([[f" {cell}\xa0" for cell in row] for row in rows]),
    "spaces around quotes": lambda rows: text(rows, quoting=csv.QUOTE_ALL).replace('","', '" , "'),
    "all quoted": lambda rows: text(rows, quoting=csv.QUOTE_ALL),
    "other case": lambda rows: text([[cell.swapcase() for cell in rows[0]], *rows[1:]]),
    "reversed columns": lambda rows: text([row[::-1] for row in rows]),
    "extra columns": lambda rows: text([[*rows[0], "note"]] + [[*r, 'a,\n"b"'] for r in rows[1:]]),
    "trailing separator": lambda rows: text([rows[0]] + [[*row, ""] for row in rows[1:]]),
    "index column": lambda rows: text([["", *rows[0]]] + [[i, *r] for i, r in enumerate(rows[1:])]),
    "R's row names": lambda rows: text(
        rows[:1] + [[i, *r] for i, r in enumerate(rows[1:], 1)], " "
    ),
    "two files joined": lambda rows: text(rows[:5]) + "\ufeff" + text(rows[:1] + rows[5:]),
    "psql": lambda rows: f"{text(rows[:1], '|')}-----+-----\n{text(rows[1:], '|')}(12 rows)\n",
    "xlsx": lambda rows: workbook(data=typed(rows)),
    "xlsx with a title and a cover": lambda rows: workbook(
        cover=[["Confidential"]], data=[["", *row] for row in padded_title(typed(rows))]
    ),
    "parquet": lambda rows: parquet(pl.DataFrame(records(rows))),
    "json lines": lambda rows: "".join(json.dumps(record) + "\n" for record in records(rows)),
    "json array": lambda rows: json.dumps(records(rows), indent=1),
    "json columns": lambda rows: json.dumps(pl.DataFrame(records(rows)).to_dict(as_series=False)),
}


@pytest.mark.parametrize("way", WAYS)
def test_every_way_of_saving_gives_the_same_values_and_order_of_ids(way):
    for name, (kind, types) in SAMPLES.items():
        rows = list(csv.reader((TOWN / name).read_text(encoding="utf-8").splitlines()[:13]))
        expected = [tuple(t(c) for t, c in zip(types, row, strict=True) if t) for row in rows[1:]]
        table = read(kind, WAYS[way](rows))
        assert table.frame.rows() == expected, name
        ids = next(column for column in table.frame if column.dtype == pl.Enum)
        assert table.ids(ids.name) == list(dict.fromkeys(ids)), name
        assert bool(table.warnings) == ("no header" in way), name


@pytest.mark.parametrize("name", ["plays.json", "log.json"])
def test_the_sample_problems_load(name):
    problem = load_problem(TOWN / name)
    assert problem.network.site_ids[0] == "0101"
    assert (len(problem.network.site_ids), len(problem.demand.user_ids)) == (12, 80)


@pytest.mark.parametrize(
    ("name", "kind", "count", "taken", "warnings"),
    [
        ("melbourne-sites.csv", SITES, 125, "SITE_ID LATITUDE LONGITUDE", []),
        ("sussex-sectors.csv", SITES, 1006, "ECellID Latitude Longitude", []),
        ("munich-cells.csv", SITES, 2231, "lat lon", ["sites_numbered"]),
        ("lastfm-plays.dat", PREFERENCES, 92_834, "userID artistID weight", []),
        ("phoenix-requests.csv", LOG, 35_337, "time user site file", []),
    ],
)
def test_published_files_load_unedited(name, kind, count, taken, warnings):
    table = read_table(name, kind, place="", files=local_files(public_data("data")))
    assert table.frame.height == count
    assert list(table.columns.values()) == taken.split()
    assert warning_codes(table) == warnings
