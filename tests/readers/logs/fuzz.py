"""Damages logs at random, and fails on any crash or hang of the reader.

`python -m tests.readers.logs.fuzz [SECONDS] [FIRST_SEED]` prints the seed of a case that fails.
"""

import faulthandler
import gzip
import itertools
import json
import random
import sys
import time
import warnings
from contextlib import suppress

import numpy as np

from cellcache.errors import InputError
from tests.support.access_logs import DATA, read_uploads

HANG_S = 120
SAMPLES = [
    path.read_bytes().splitlines(keepends=True)[:40]
    for pattern in (
        "access-logs/*/north/access.log",
        "inputs/*/access.*",
        "inputs/[02][4579]*/log.csv",
    )
    for path in sorted(DATA.glob(pattern))
]
PIECES = [
    *(bytes([byte]) for byte in b'"\\\n\r\t\0 -[]{}%?&=,#:/\xff\xc3'),
    *(b"\0" * 9, b"\\x", b"\\ud800", b"%00", b"\xef\xbb\xbf", b"9" * 30, b"1e999", b"nan", b"null"),
    *(b"[]", b"{}", b"\n#Fields:", b"\n#Fields: date time\n", b"http://", b"2099", b"a" * 5000),
]
WRAPPERS = [
    lambda line: b"Mar 14 10:00:00 edge nginx: " + line,
    lambda line: b"2026-03-14T10:00:00Z stdout F " + line,
    lambda line: b"2026-03-14T10:00:00Z stdout %c " % b"FFP"[len(line) % 3] + line,
    lambda line: b"access.log:" + line,
    lambda line: json.dumps({"a": {"b'[": line.decode(errors="replace")}}).encode() + b"\n",
    lambda line: json.dumps({"log": line.decode(errors="replace")}).encode() + b"\n",
]
FORMAT_PIECES = [
    *("$remote_addr", "$time_local", "$request", "$status", "$host", "$uri", "$msec"),
    *("%h", "%t", "%r", "%>s", "%{%Y}t", *'"[]$%', *" " * 9),
]


def damaged(rng):
    lines = rng.choice(SAMPLES)[: rng.choice([1, 2, 3, 40, 40, 40])]
    if rng.random() < 0.1:
        lines += rng.choice(SAMPLES)[: rng.randrange(40)]
    if rng.random() < 0.2:
        lines = list(map(rng.choice(WRAPPERS), lines))
    content = bytearray(b"".join(lines))
    for _ in range(rng.choice([1, 1, 2, 4, 30])):
        at = rng.randrange(len(content) + 1)
        content[at : at + rng.choice([0, 1, 1, 5, 80])] = rng.choice(
            [*PIECES, b"", rng.randbytes(3)]
        )
    if rng.random() < 0.1:
        content = content.decode(errors="replace").encode(rng.choice(["utf-16", "utf-16-be"]))
    if rng.random() < 0.1:
        content = gzip.compress(content)
    return bytes(content[: rng.randrange(len(content) + 1)] if rng.random() < 0.2 else content)


def run_case(seed):
    """The reader must return a consistent log, or refuse the input."""
    rng = random.Random(seed)
    options = {
        "site": "A",
        "include_host": True,
        "keep_query": [rng.choice(["token", "*", "(", "w"])],
        "drop_query": [rng.choice(["*", "\\", "w"])],
        "columns": {rng.choice(["site", "user", "time", "file", "status"]): rng.randrange(1, 9)},
        "log_format": "".join(rng.choices(FORMAT_PIECES, k=12)),
        "skip_incomplete_rows": True,
    }
    source = {key: value for key, value in options.items() if rng.random() < 0.1}
    source |= {"path": "*", "max_bad_share": rng.choice([0.01, 1])}
    with suppress(InputError):
        log, _ = read_uploads(
            {name: damaged(rng) for name in "ab"[: rng.choice([1, 1, 2])]}, source
        )
        frame = log.table.frame
        assert frame.height + sum(log.counts.left_out.values()) == log.counts.lines
        assert not any(column.has_nulls() for column in frame.drop("bytes", strict=False))
        assert frame["file"].n_unique() == len(log.file_urls) == len(log.file_sizes)
        assert not np.any(log.file_sizes <= 0)
        assert log.requests().height == frame.height > 0


def main(seconds=60, first_seed=0):
    warnings.simplefilter("error")
    end = time.monotonic() + seconds
    for seed in itertools.count(first_seed):
        print(f"\rseed {seed}", end="", flush=True)
        faulthandler.dump_traceback_later(HANG_S, exit=True)
        run_case(seed)
        if time.monotonic() > end:
            print(f"\n{seed + 1 - first_seed:,} cases without a crash or a hang")
            return


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
