import csv
import io

import polars as pl
from hypothesis import example, given
from hypothesis import strategies as st

from cellcache.readers import csv_writer
from cellcache.readers.kinds import PROBABILITIES
from tests.support.tables import rows

AWKWARD = [*"=+-@' \t\n,;\"#0.a\u0301é", "N/A", "1E+20", "1,200"]
IDS = st.lists(st.sampled_from(AWKWARD), min_size=1, max_size=4).map("".join)


def written(frame):
    return b"".join(csv_writer.csv_chunks(frame))


def test_formulas_stay_text_and_numbers_stay_numbers():
    names = ["=1+1", "+1", "-1", "@SUM(A1)", "\t=1", " =1", "<img src=x>", "007"]
    frame = pl.DataFrame({"=file": pl.Series(names, dtype=pl.Enum(names)), "change": -0.5})
    header, *body = csv.reader(io.StringIO(written(frame).decode()))
    assert header == ["'=file", "change"]
    assert body == [["'" * (i < 6) + name, "-0.5"] for i, name in enumerate(names)]


@given(st.lists(st.tuples(IDS, IDS, st.floats(0, 1)), max_size=5))
@example([("7.0", "'=1+1", 1 / 3), ("8.0", '="007"', 1e-300)])
def test_the_reader_gets_back_the_same_ids_and_numbers(table):
    schema = {"site": pl.String, "file": pl.String, "probability": pl.Float64}
    assert rows(PROBABILITIES, written(pl.DataFrame(table, schema, orient="row"))) == table


def test_a_long_table_comes_in_pieces_under_one_header(tmp_path):
    frame = pl.select(file=pl.int_range(250_000).cast(pl.String))
    assert len(list(csv_writer.csv_chunks(frame))) > 2
    csv_writer.write_csv(frame, tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text().split() == ["file", *frame["file"]]
