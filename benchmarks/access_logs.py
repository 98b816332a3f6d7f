"""Reading nginx's combined format, beside GoAccess: `python -m benchmarks.access_logs [LINES...]`.

Both run on one thread. GoAccess comes from the package of that name, and is left out if it is not
installed. It builds a report rather than a table of requests, so only its panel of requested
files is switched on.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.measuring import apart, peak_mib
from cellcache.readers.logs.read import read_log
from cellcache.readers.read import TableReader
from cellcache.readers.sources import local_files

LINES = (1_000_000, 10_000_000)
USERS, FILES = 100_000, 100_000
AGENT = "Mozilla/5.0 (iPhone; CPU iPhone OS 17_5 like Mac OS X)"
OTHER_PANELS = (
    "VISITORS REQUESTS_STATIC NOT_FOUND HOSTS OS BROWSERS VISIT_TIMES VIRTUAL_HOSTS REFERRERS "
    "REFERRING_SITES KEYPHRASES STATUS_CODES REMOTE_USER CACHE_STATUS GEO_LOCATION"
)


def write_log(path, lines):
    """A day of Zipf requests. A third of them carry a token of their own, and 5% fail."""
    rng = np.random.default_rng(0)
    with path.open("wb") as file:
        for start in range(0, lines, 500_000):
            count = min(500_000, lines - start)
            frame = pl.DataFrame(
                {
                    "ms": 1_773_446_400_000 + (start + np.arange(count)) * 86_400_000 // lines,
                    "user": rng.integers(USERS, size=count),
                    "file": (FILES ** rng.random(count)).astype(int),
                    "token": rng.integers(2**62, size=count),
                    "status": rng.choice([200, 206, 304, 404], count, p=[0.8, 0.1, 0.05, 0.05]),
                }
            )
            user, token = pl.col("user"), pl.col("token")
            line = pl.format(
                '10.{}.{}.{} - - [{} +0000] "GET /video/{}.mp4{} HTTP/1.1" {} {} "-" "{}"',
                user // 65536,
                user // 256 % 256,
                user % 256,
                pl.from_epoch("ms", "ms").dt.to_string("%d/%b/%Y:%H:%M:%S"),
                "file",
                pl.when(token % 3 == 0).then(pl.format("?token={}", token)).otherwise(pl.lit("")),
                "status",
                pl.col("file") * 100,
                pl.lit(AGENT),
            )
            frame.select(line).write_csv(file, include_header=False, quote_style="never")


def with_cellcache(path):
    start = time.process_time()
    read_log(path.name, TableReader("", local_files(path.parent)), None)
    return time.process_time() - start, peak_mib()


def with_goaccess(path):
    command = ["goaccess", path, "--no-global-config", "--log-format=COMBINED", "--no-progress"]
    command += ["--no-query-string", "-o", path.with_suffix(".json")]
    command += [f"--ignore-panel={panel}" for panel in OTHER_PANELS.split()]
    with subprocess.Popen(command, stdin=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 2 ** (
        20 if sys.platform == "darwin" else 10
    )


def main():
    os.environ["POLARS_MAX_THREADS"] = "1"
    readers = {"cellcache": with_cellcache}
    if shutil.which("goaccess"):
        readers["GoAccess"] = with_goaccess
    print("| Lines | Text, MiB | Reader | CPU s | Lines per CPU s | Peak MiB | Time ratio |")
    print("|---|---|---|---|---|---|---|")
    for lines in [int(argument) for argument in sys.argv[1:]] or LINES:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "access.log"
            apart(write_log, path, lines)
            results = {name: apart(read, path) for name, read in readers.items()}
            for name, (seconds, mib) in results.items():
                print(
                    f"| {lines:,} | {path.stat().st_size / 2**20:,.0f} | {name} | {seconds:.1f} "
                    f"| {lines / seconds:,.0f} | {mib:,.0f} "
                    f"| {seconds / results['cellcache'][0]:.1f} |"
                )


if __name__ == "__main__":
    main()
