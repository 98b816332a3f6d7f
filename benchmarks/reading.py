"""Time and peak memory of loading large files: `python -m benchmarks.reading`.

A log is read and learned from; preferences are read. Each case runs in a process of its own, and
is compared with polars parsing the same file with no checks.
"""

import argparse
import gzip
import shutil
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.measuring import apart, peak_mib
from cellcache.demand.build import build_demand
from cellcache.readers.kinds import PREFERENCES
from cellcache.readers.logs.read import read_log
from cellcache.readers.read import TableReader, read_table
from cellcache.readers.sources import local_files
from cellcache.schemas.demand import DemandDocument

USERS, FILES, SITES, DAYS = 1_000_000, 100_000, 2_096, 30
LOG_ROWS, PREFERENCE_ROWS = 10_000_000, 30_000_000
CASES = (
    "log.csv",
    "log.csv.gz",
    "log-european.csv",
    "log.jsonl",
    "plays-numbers.parquet",
    "plays-text.parquet",
)


def zipf_draws(rng, count, size, skew):
    cumulative = np.cumsum(np.arange(1, count + 1) ** -skew)
    return np.searchsorted(cumulative, rng.random(size) * cumulative[-1])


def make_log(scale):
    rng = np.random.default_rng(0)
    rows, users = int(LOG_ROWS * scale), int(USERS * scale)
    user = zipf_draws(rng, users, rows, 0.5)
    haunts = rng.integers(SITES, size=(users, 4))
    columns = {
        "time": np.sort(rng.integers(DAYS * 86_400, size=rows)),
        "user": user,
        "site": haunts[user, zipf_draws(rng, 4, rows, 1.2)],
        "file": zipf_draws(rng, int(FILES * scale), rows, 0.9),
    }
    return pl.DataFrame(columns).select(
        time=pl.datetime(2026, 3, 1) + pl.duration(seconds="time"),
        user=(pl.col("user") + 262_010_000_000_000).cast(pl.String),
        site=pl.format("site-{}", "site"),
        file=pl.format("video-{}", "file"),
    )


def make_plays(scale, *, as_text):
    rng, rows = np.random.default_rng(0), int(PREFERENCE_ROWS * scale)
    plays = pl.LazyFrame(
        {
            "user": np.arange(rows) // (PREFERENCE_ROWS // USERS),
            "file": zipf_draws(rng, int(FILES * scale), rows, 0.9),
            "weight": rng.integers(1, 50, rows),
        }
    )
    texts = {"user": pl.format("subscriber-{}", "user"), "file": pl.format("video-{}", "file")}
    return plays.with_columns(**texts) if as_text else plays


def write_case(path, scale):
    if path.suffix == ".parquet":
        make_plays(scale, as_text="text" in path.name).sink_parquet(path)
    elif path.suffix == ".jsonl":
        make_log(scale).with_columns(pl.col("time").dt.epoch("ms")).write_ndjson(path)
    elif "european" in path.name:
        style = {"separator": ";", "quote_style": "always", "line_terminator": "\r\n"}
        make_log(scale).write_csv(path, datetime_format="%d/%m/%Y %H:%M:%S", **style)
    else:
        plain = path.with_name("log.csv")
        make_log(scale).write_csv(plain, datetime_format="%Y-%m-%dT%H:%M:%SZ")
        if path != plain:
            with plain.open("rb") as source, gzip.open(path, "wb", compresslevel=1) as packed:
                shutil.copyfileobj(source, packed)


def parse_only(path):
    if path.suffix == ".parquet":
        pl.read_parquet(path)
    elif path.suffix == ".jsonl":
        pl.read_ndjson(path)
    else:
        pl.read_csv(path, separator=";" if "european" in path.name else ",", try_parse_dates=True)


def read(path):
    files = local_files(path.parent)
    if path.suffix == ".parquet":
        read_table(path.name, PREFERENCES, place="table", files=files)
    else:
        read_log(path.name, TableReader("", files), None)


def read_and_learn(path):
    build_demand(DemandDocument(log=path.name), local_files(path.parent))


def measured(step, *arguments):
    """Seconds, CPU seconds and the process's peak GiB."""
    wall, cpu = time.perf_counter(), time.process_time()
    step(*arguments)
    return time.perf_counter() - wall, time.process_time() - cpu, peak_mib() / 1024


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1, help="share of the full size")
    parser.add_argument("--only", nargs="+", choices=CASES, default=CASES)
    options = parser.parse_args()
    print(f"{'file':<22}{'step':<16}{'s':>7}{'CPU s':>7}{'GiB':>6}{'CPU / bare parse':>18}")
    for case in options.only:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / case
            apart(write_case, path, options.scale)
            bare_cpu = apart(measured, parse_only, path)[1]
            for step in [read, read_and_learn] if case.startswith("log.csv") else [read]:
                wall, cpu, peak = apart(measured, step, path)
                figures = f"{wall:>7.1f}{cpu:>7.1f}{peak:>6.2f}{cpu / bare_cpu:>18.1f}"
                print(f"{case:<22}{step.__name__:<16}{figures}", flush=True)


if __name__ == "__main__":
    main()
