"""`cellcache submit`."""

from collections.abc import Collection
from pathlib import Path
from typing import Annotated, Literal

import typer

from cellcache_cli.commands.options import IdempotencyKey, Wait, calls_service
from cellcache_cli.remote.session import Remote

Kind = Literal["solve", "study", "replay", "evaluation"]

_TELLING_KEYS: dict[Kind, set[str]] = {
    "study": {"methods", "fairness_weights", "cache_sizes"},
    "replay": {"split", "refresh_days"},
    "evaluation": {"policy_id", "probabilities"},
}


@calls_service
def submit(
    remote: Remote,
    problem: Annotated[Path, typer.Argument(help="The document. Its files are uploaded with it.")],
    wait: Wait = False,
    network: Annotated[
        str | None, typer.Option(help="A stored network, in place of the document's.")
    ] = None,
    demand: Annotated[
        str | None, typer.Option(help="A stored demand, in place of the document's.")
    ] = None,
    kind: Annotated[
        Kind | None, typer.Option(help="By default, what the document's keys show.")
    ] = None,
    idempotency_key: IdempotencyKey = None,
) -> None:
    """Send a problem, a study, a replay or an evaluation as a job."""
    from cellcache.client.uploads import read_document
    from cellcache.schemas.evaluation import EvaluationDocument
    from cellcache_cli.display import progress_bar
    from cellcache_cli.remote.documents import given

    # An evaluation may name every file that another kind may, and one more.
    document = read_document(problem, EvaluationDocument) | given(network=network, demand=demand)
    send = {
        "solve": remote.client.submit_job,
        "study": remote.client.submit_study,
        "replay": remote.client.submit_replay,
        "evaluation": remote.client.submit_evaluation,
    }[kind or _kind_of(document)]
    with progress_bar("sending"):
        job = send(document, idempotency_key=idempotency_key)
    remote.show_accepted(job, wait=wait)


def _kind_of(keys: Collection[str]) -> Kind:
    return next((kind for kind, own in _TELLING_KEYS.items() if own.intersection(keys)), "solve")
