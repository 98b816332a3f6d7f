"""The example problem that ships with cellcache."""

import csv
import json
from pathlib import Path
from typing import Any

_NUMBER_COLUMNS = ("lat", "lon", "weight")


def example_folder() -> Path:
    """Return the folder with `problem.json` and the files that it names."""
    package = Path(__file__).parent
    in_checkout = package.parents[1] / "examples"
    # An editable install leaves a stale copy in the package's place.
    is_checkout = package.parent.name == "shared" and in_checkout.is_dir()
    return (in_checkout if is_checkout else package / "_examples") / "village"


def example_problem() -> dict[str, Any]:
    """Return the example as one document with inline tables, as `POST /v1/jobs` takes it."""
    problem: dict[str, Any] = json.loads((example_folder() / "problem.json").read_bytes())
    problem["network"]["sites"] = _rows(problem["network"]["sites"])
    for key, name in problem["demand"].items():
        rows = _rows(name)
        problem["demand"][key] = {column: [row[column] for row in rows] for column in rows[0]}
    return problem


def _rows(name: str) -> list[dict[str, str | float]]:
    with (example_folder() / name).open(newline="", encoding="utf-8") as file:
        return [
            {key: float(text) if key in _NUMBER_COLUMNS else text for key, text in row.items()}
            for row in csv.DictReader(file)
        ]
