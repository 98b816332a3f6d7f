"""The files that a command is given, as the documents that the client sends."""

from pathlib import Path
from typing import Any

from cellcache.client.uploads import read_document
from cellcache.schemas.demand import DemandDocument
from cellcache.schemas.network import NetworkDocument
from cellcache.schemas.problem import ProblemDocument


def network_in(path: Path) -> dict[str, Any]:
    return _part_in(path, "network", NetworkDocument, sole_table="sites")


def demand_in(path: Path) -> dict[str, Any]:
    return _part_in(path, "demand", DemandDocument, sole_table="log")


def given(**options: object) -> dict[str, object]:
    return {key: value for key, value in options.items() if value is not None}


def _part_in(path: Path, key: str, model: object, sole_table: str) -> dict[str, Any]:
    """`path` holds that part, or a whole problem, or just the part's main table."""
    if path.suffix.lower() != ".json":
        return {sole_table: path}
    part = read_document(path, ProblemDocument).get(key)
    if isinstance(part, dict):
        return part
    document = read_document(path, model)
    return {sole_table: path} if document.get("type") == "FeatureCollection" else document
