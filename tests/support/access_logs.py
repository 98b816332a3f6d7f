"""Reading logs from bytes, and the logs that real servers wrote."""

import csv
import tempfile
from pathlib import Path

from cellcache.documents import parse
from cellcache.readers.logs.read import read_log
from cellcache.readers.read import TableReader
from cellcache.readers.sources import NO_LIMITS, uploaded_files
from cellcache.schemas.demand import DemandDocument

DATA = Path(__file__).parents[1] / "data"
SERVER_LOGS = DATA / "access-logs"
SERVERS = sorted(folder.name for folder in SERVER_LOGS.iterdir() if folder.is_dir())


def read_with(files, sources, stored_rules=None):
    """The log, and the messages of its warnings by their codes."""
    reader = TableReader("demand", files)
    log = read_log(parse(DemandDocument, {"log": sources}).log, reader, stored_rules)
    return log, {warning.code: warning.message for warning in reader.warnings}


def read_uploads(contents, sources, stored_rules=None, limits=NO_LIMITS):
    with tempfile.TemporaryDirectory() as folder:
        paths = {name: Path(folder) / str(number) for number, name in enumerate(contents)}
        for name, content in contents.items():
            paths[name].write_bytes(content.encode() if isinstance(content, str) else content)
        return read_with(uploaded_files(paths, limits), sources, stored_rules)


def read_text(content, **options):
    return read_uploads({"access.log": content}, {"path": "access.log", **options})


def column(log, name):
    return log.requests()[name].to_list()


def combined(url="/a", *, user="192.0.2.1", status=200, sent=100, method="GET", agent="Player/1"):
    request = f'"{method} {url} HTTP/1.1" {status} {sent}'
    return f'{user} - - [14/Mar/2026:10:00:00 +0100] {request} "-" "{agent}"\n'


def expected_requests():
    """The true number of requests and the true size, by site and file."""
    with (SERVER_LOGS / "expected.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    return {(row["site"], row["file"]): (int(row["requests"]), int(row["size"])) for row in rows}
