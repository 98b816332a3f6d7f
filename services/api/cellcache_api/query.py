"""Refusing query parameters that a route would silently pass over."""

import difflib
from collections import Counter
from collections.abc import Collection

from fastapi import params
from fastapi.dependencies.utils import get_flat_params
from fastapi.routing import APIRoute
from starlette.datastructures import QueryParams

from cellcache.errors import InputError


def query_names(route: APIRoute) -> list[str]:
    fields = get_flat_params(route.dependant)
    return [field.alias for field in fields if isinstance(field.field_info, params.Query)]


def check_query(query: QueryParams, names: Collection[str]) -> None:
    """A misspelt `version` would otherwise turn erasing one version into erasing them all."""
    for name, values in Counter(name for name, _ in set(query.multi_items())).items():
        if name not in names:
            raise InputError(name or "query", f"is not a known parameter; {_hint(name, names)}")
        if values > 1:
            raise InputError(name, "is given more than once; give one value a request")


def _hint(name: str, names: Collection[str]) -> str:
    if close := difflib.get_close_matches(name.lower(), names, n=1):
        return f"did you mean `{close[0]}`?"
    return f"this route takes {', '.join(names) or 'none'}"
