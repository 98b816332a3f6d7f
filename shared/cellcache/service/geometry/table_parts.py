"""One part of a network's tables as bytes: a checksum, then plain arrays."""

import hashlib
import io
from dataclasses import fields

import numpy as np

from cellcache.network.network import UtilityTables

FORMAT_VERSION = 1
_CHECKSUM_BYTES = hashlib.sha256().digest_size


def encode_part(name: str, tables: UtilityTables) -> bytes:
    """The checksum covers `name`, so a sound part under another's name is no better than none."""
    payload = io.BytesIO()
    for field in fields(UtilityTables):
        np.save(payload, getattr(tables, field.name), allow_pickle=False)
    return _checksum(name, payload.getvalue()) + payload.getvalue()


def decode_part(name: str, stored: bytes) -> UtilityTables | None:
    """None if it is damaged."""
    checksum, payload = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
    if checksum != _checksum(name, payload):
        return None
    stream = io.BytesIO(payload)
    site_count, *arrays = (np.load(stream, allow_pickle=False) for _ in fields(UtilityTables))
    return UtilityTables(int(site_count), *arrays)


def _checksum(name: str, payload: bytes) -> bytes:
    digest = hashlib.sha256(name.encode())
    digest.update(payload)
    return digest.digest()
