"""A demand's storage format: named numpy arrays, with a versioned JSON header."""

import json
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel
from scipy.sparse import csr_array

from cellcache.demand.demand import Demand, Visits
from cellcache.demand.learning.history import History, Placing, RequestLog
from cellcache.errors import CellcacheError
from cellcache.schemas.base import Notice
from cellcache.schemas.demand import LearningReport, LearningSettings

Arrays: TypeAlias = dict[str, NDArray[Any]]

_FORMAT = 1
_NUMBERS = ("activity", "file_sizes", "listed_files", "bandwidth_mhz", "backhaul_mbps")
_IDS = ("user_ids", "file_ids", "site_ids")
_TEXTS = (*_IDS, "file_urls")
_VISITS = ("user", "site", "profile", "share")
_PROFILES = ("data", "indices", "indptr")
_LOG = ("day", "user", "file", "place", "count")


class _HistoryHeader(BaseModel):
    placing: Placing
    settings: LearningSettings
    digests: tuple[str, ...]
    time_zone: str | None = None


class _Header(BaseModel):
    format: int = _FORMAT
    warnings: tuple[Notice, ...]
    location_columns: int | None
    columns: Mapping[str, Mapping[str, str]]
    learning: LearningReport | None
    history: _HistoryHeader | None


def to_arrays(demand: Demand) -> Arrays:
    """Only numeric arrays, so that `numpy.savez` needs no pickle. Text is stored as JSON bytes."""
    arrays = _pack(demand, "", _NUMBERS, _TEXTS)
    arrays |= _pack(demand.visits, "visits.", _VISITS)
    arrays |= _pack(demand.profiles, "profiles.", _PROFILES)
    history = None
    if (kept := demand.history) is not None:
        arrays |= _pack(kept.log, "log.", _LOG, _IDS)
        history = _HistoryHeader(
            placing=kept.log.placing,
            settings=kept.settings,
            digests=kept.digests,
            time_zone=kept.time_zone,
        )
    header = _Header(
        warnings=demand.warnings,
        location_columns=demand.location_columns,
        columns=demand.columns,
        learning=demand.learning,
        history=history,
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
    history = None
    if (kept := header.history) is not None:
        log = RequestLog(placing=kept.placing, **_unpack(arrays, "log.", _LOG, _IDS))
        history = History(log, kept.settings, kept.digests, kept.time_zone)
    return Demand(
        **fields,
        profiles=csr_array((data, indices, start), (len(start) - 1, len(fields["file_ids"]))),
        visits=Visits(**_unpack(arrays, "visits.", _VISITS)),
        warnings=header.warnings,
        location_columns=header.location_columns,
        columns=header.columns,
        learning=header.learning,
        history=history,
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
