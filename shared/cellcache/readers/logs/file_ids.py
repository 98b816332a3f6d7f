"""Settle the rules for file ids, and warn where they seem to merge or split files wrongly."""

from collections.abc import Sequence

import polars as pl

from cellcache.errors import InputError, count_of, quote, quote_some
from cellcache.readers.logs.urls import IS_URL, ORIGIN, FileIdRules, host_of
from cellcache.readers.read import TableReader
from cellcache.schemas.logs import LogReference

_MIN_REQUESTS = 5
_DISTINCT_SHARE = 0.95


def given_rules(
    sources: Sequence[LogReference], stored: FileIdRules | None, place: str
) -> FileIdRules:
    """The rules that the sources state. All must agree, with each other and with `stored`."""
    rules = {} if stored is None else stored.model_dump()
    for key in ("keep_query", "drop_query", "include_host"):
        for source in sources:
            if (value := getattr(source, key)) is None:
                continue
            value = tuple(sorted(set(value))) if isinstance(value, list) else value
            if rules.setdefault(key, value) == value:
                continue
            if stored is None:
                raise InputError(place, f'the sources differ in "{key}"; give it one value')
            fixed = FileIdRules(**rules).model_dump_json(include={key})
            reason = f"the stored demand has {fixed}, which is fixed because its ids depend on it"
            raise InputError(place, f'{reason}; leave "{key}" out, or create a new demand')
    return FileIdRules(**rules)


def warn_of_ids(spellings: pl.DataFrame, rules: FileIdRules, reader: TableReader) -> None:
    """`spellings` has each distinct URL as `spelling`, with its `id` and its `requests`."""
    if not rules.include_host and spellings["spelling"].str.contains(ORIGIN).any():
        hosts = spellings.select("id", host=host_of(pl.col("spelling"))).drop_nulls().unique()
        shared = hosts.filter(pl.col("id").is_duplicated())
        if shared.height:
            reader.warn(
                "hosts_merged",
                f"{count_of(shared['id'].n_unique(), 'path')} of the log came under several hosts "
                f"({quote_some(shared['host'].unique().sort().to_list())}), and each counts as one "
                'file. If the hosts serve different content, set "include_host"',
            )
    kept = {name.lower() for name in rules.keep_query}
    if names := [name for name in _token_like(spellings) if name.lower() not in kept]:
        reader.warn(
            "query_differs",
            f"The query parameter {quote_some(names)} differs on nearly every request, so each "
            f'request is for a new file. If it is a token, set "drop_query": [{quote(names[0])}]',
        )


def _token_like(spellings: pl.DataFrame) -> list[str]:
    """The parameters that hardly ever repeat a value, though the paths before them repeat."""
    url = pl.col("id")
    queries = spellings.lazy().filter(
        url.str.contains("?", literal=True), pl.col("spelling").str.contains(IS_URL)
    )
    parts = url.str.splitn("?", 2).struct
    parameters = (
        queries.select("requests", path=parts[0], parameter=parts[1].str.split("&"))
        .explode("parameter")
        .with_columns(name=pl.col("parameter").str.extract(r"^([\w.-]{1,30})="))
        .drop_nulls("name")
    )
    counts = parameters.group_by("name").agg(
        pl.col("requests").sum(),
        values=pl.struct("path", "parameter").n_unique(),
        paths=pl.col("path").n_unique(),
    )
    tokens = counts.filter(
        pl.col("requests") >= _MIN_REQUESTS,
        pl.col("values") >= _DISTINCT_SHARE * pl.col("requests"),
        pl.col("paths") < _DISTINCT_SHARE * pl.col("values"),
    )
    return tokens.sort("requests", "name", descending=[True, False]).collect()["name"].to_list()
