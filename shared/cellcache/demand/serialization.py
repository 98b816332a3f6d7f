"""A demand's storage format: named numpy arrays, with a versioned JSON header."""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel
from scipy.sparse import csr_array

from cellcache.demand.demand import Demand, Visits
from cellcache.demand.learning.history import COLUMNS, EARLIER_LOGS, History, Placing, RequestLog
from cellcache.demand.learning.logged_files import LoggedFiles
from cellcache.errors import CellcacheError
from cellcache.readers.logs.urls import FileIdRules
from cellcache.readers.values.sizes import bytes_per_heading_unit
from cellcache.schemas.base import Notice
from cellcache.schemas.demand import AddedLog, LearningReport, LearningSettings

Arrays: TypeAlias = dict[str, NDArray[Any]]

# Format 2 adds each request's log, bytes, size and URL, and the unit of the catalog's sizes.
_FORMAT = 2
_NUMBERS = ("activity", "file_sizes", "listed_files", "bandwidth_mhz", "backhaul_mbps")
_IDS = ("user_ids", "file_ids", "site_ids")
_TEXTS = (*_IDS, "file_urls")
_VISITS = ("user", "site", "profile", "share")
_PROFILES = ("data", "indices", "indptr")
_LOG_TEXTS = (*_IDS, "urls")


class _HistoryHeader(BaseModel):
    placing: Placing
    settings: LearningSettings
    digests: tuple[str, ...]
    time_zone: str | None = None
    logs: tuple[AddedLog, ...] = ()
    rules: FileIdRules | None = None
    first_rows: Mapping[str, tuple[str, str]] = {}


class _Header(BaseModel):
    format: int = _FORMAT
    warnings: tuple[Notice, ...]
    location_columns: int | None
    columns: Mapping[str, Mapping[str, str]]
    learning: LearningReport | None
    history: _HistoryHeader | None
    bytes_per_size: float | None = None
    sizes_state_unit: bool = False
    request_count: float | None = None


def to_arrays(demand: Demand) -> Arrays:
    """Only numeric arrays, so that `numpy.savez` needs no pickle. Text is stored as JSON bytes."""
    arrays = _pack(demand, "", _NUMBERS, _TEXTS)
    arrays |= _pack(demand.visits, "visits.", _VISITS)
    arrays |= _pack(demand.profiles, "profiles.", _PROFILES)
    history = None
    if (kept := demand.history) is not None:
        arrays |= _pack(kept.log, "log.", COLUMNS, _LOG_TEXTS)
        history = _HistoryHeader(
            placing=kept.log.placing,
            settings=kept.settings,
            digests=kept.digests,
            time_zone=kept.time_zone,
            logs=kept.logs,
            rules=kept.rules,
            first_rows=kept.first_rows,
        )
    header = _Header(
        warnings=demand.warnings,
        location_columns=demand.location_columns,
        columns=demand.columns,
        learning=demand.learning,
        history=history,
        bytes_per_size=demand.bytes_per_size,
        sizes_state_unit=demand.sizes_state_unit,
        request_count=demand.request_count,
    )
    return {"header": _as_bytes(header.model_dump(mode="json")), **arrays}


def from_arrays(arrays: Mapping[str, NDArray[Any]]) -> Demand:
    raw = json.loads(arrays["header"].tobytes())
    if raw["format"] > _FORMAT:
        raise CellcacheError(
            f"This demand was stored by a newer cellcache (format {raw['format']}); upgrade."
        )
    header = _Header.model_validate(raw)
    fields = _unpack(arrays, "", _NUMBERS, _TEXTS)
    data, indices, start = _unpack(arrays, "profiles.", _PROFILES).values()
    history = None if header.history is None else _history(header.history, arrays)
    # Format 1 shows the catalog's unit only by the heading that was read.
    size_heading = header.columns.get("demand.catalog", {}).get("size", "")
    return Demand(
        **fields,
        profiles=csr_array((data, indices, start), (len(start) - 1, len(fields["file_ids"]))),
        visits=Visits(**_unpack(arrays, "visits.", _VISITS)),
        warnings=header.warnings,
        location_columns=header.location_columns,
        columns=header.columns,
        learning=header.learning,
        history=history,
        logged=LoggedFiles() if history is None else LoggedFiles.of_log(history.log, history.rules),
        bytes_per_size=header.bytes_per_size or bytes_per_heading_unit(size_heading),
        sizes_state_unit=header.sizes_state_unit,
        request_count=header.request_count,
    )


def _history(header: _HistoryHeader, arrays: Mapping[str, NDArray[Any]]) -> History:
    log = RequestLog(placing=header.placing, **_unpack(arrays, "log.", COLUMNS, _LOG_TEXTS))
    logs = header.logs
    if log.origin is None:
        # Format 1 does not tell its logs apart, so they count as one.
        log = replace(log, origin=np.zeros(len(log), dtype=np.int32), urls=())
        logs = (log.described(EARLIER_LOGS, "earlier logs"),)
    return History(
        log,
        header.settings,
        header.digests,
        header.time_zone,
        logs,
        header.rules,
        header.first_rows,
    )


def _pack(
    owner: object, prefix: str, numbers: tuple[str, ...], texts: tuple[str, ...] = ()
) -> Arrays:
    return {
        prefix + name: _as_bytes(list(value)) if name in texts else value
        for name in (*numbers, *texts)
        if (value := getattr(owner, name)) is not None
    }


def _unpack(
    arrays: Mapping[str, NDArray[Any]],
    prefix: str,
    numbers: tuple[str, ...],
    texts: tuple[str, ...] = (),
) -> dict[str, Any]:
    values: dict[str, Any] = {name: arrays.get(prefix + name) for name in (*numbers, *texts)}
    return {
        name: json.loads(value.tobytes()) if name in texts and value is not None else value
        for name, value in values.items()
    }


def _as_bytes(value: object) -> NDArray[np.uint8]:
    return np.frombuffer(json.dumps(value, separators=(",", ":")).encode(), dtype=np.uint8)
