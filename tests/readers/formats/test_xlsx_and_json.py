"""Workbooks, Parquet and JSON."""

import json

import polars as pl
import pytest

from cellcache.readers.formats import input_file
from cellcache.readers.kinds import ACTIVITY, PROBABILITIES
from tests.support.tables import parquet, read, refusal, rows, warning_codes, workbook

HEADER = ["user", "weight"]


def test_a_choice_among_sheets_is_reported_and_can_be_overruled():
    content = workbook(March=[HEADER, ["a", 1]], April=[[], HEADER, ["b", 2]])
    assert warning_codes(read(ACTIVITY, content)) == ["sheet_guessed"]
    assert rows(ACTIVITY, content, sheet="april") == rows(ACTIVITY, content, sheet=2) == [("b", 2)]
    assert "no sheet 'May', only 'March', 'April'" in refusal(ACTIVITY, content, sheet="May")


def test_an_error_cell_is_named_by_sheet_row_and_column():
    content = workbook(notes=[], counts=[[], [], HEADER, ["a", 1], ["b", float("nan")]])
    assert refusal(ACTIVITY, content).startswith("upload, sheet counts, row 5, column weight: ")


def test_a_parquet_column_of_lists_is_refused():
    content = parquet(pl.DataFrame({"user": [["a"]], "weight": [1]}))
    assert refusal(ACTIVITY, content).startswith("upload, column user: holds values of type List")


@pytest.mark.parametrize("block_chars", [50, 10_000])
@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('{"user": "b", "wei', "upload, row 12, character 15: is not valid JSON"),
        ('{"user": "b", "weight": NaN}', "upload, row 12, column weight: 'NaN' is not a finite"),
        ('{"user": "b"}', "upload, row 12, column weight: is empty"),
        ("[1]", "upload, row 12: is not a JSON object"),
    ],
)
def test_a_faulty_json_line_is_named(monkeypatch, block_chars, line, message):
    monkeypatch.setattr(input_file, "BLOCK_CHARS", block_chars)
    five = '{"user": "a", "weight": 1}\n' * 5
    assert refusal(ACTIVITY, f"{five}\n{five}{line}\n{five}").startswith(message)


def test_json_lines_keep_ids_of_mixed_types_in_every_block(monkeypatch):
    monkeypatch.setattr(input_file, "BLOCK_CHARS", 1)
    users = ["a", 7, "007", 8.0, 12345678901234567890123]
    content = "".join(json.dumps({"user": user, "weight": 1e-12}) + "\n" for user in users)
    assert rows(ACTIVITY, content) == [(u, 1e-12) for u in ("a", "7", "007", "8", str(users[-1]))]


def test_a_policy_document_serves_as_its_table_of_probabilities():
    table = {"site": ["s"], "file": ["f"], "probability": [0.5]}
    content = json.dumps({"objective": 1, "warnings": [], "probabilities": table})
    assert rows(PROBABILITIES, content) == [("s", "f", 0.5)]
