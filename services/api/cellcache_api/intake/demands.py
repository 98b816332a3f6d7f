"""Storing a demand that a request brought, or adding its log to a stored one."""

from collections.abc import Callable

from sqlalchemy.orm import Session

from cellcache.demand.build import add_log, build_demand
from cellcache.demand.demand import Demand
from cellcache.documents import parse
from cellcache.readers.sources import FileResolver
from cellcache.schemas.demand import DemandDocument
from cellcache.schemas.stored import StoredDemand
from cellcache.service.db.rows.inputs import DemandVersionRow
from cellcache.service.inputs.erasure import describe_demand
from cellcache.service.inputs.storage import load_demand, save_demand
from cellcache.service.inputs.versions import find_version, get_version, lock_name
from cellcache_api.helpers.workshop import Workshop
from cellcache_api.uploads.documents import read_submission
from cellcache_api.uploads.upload import Upload


def store_demand(workshop: Workshop, upload: Upload) -> StoredDemand:
    return _store(workshop, upload, lambda _, document, files: build_demand(document, files))


def store_with_added_log(workshop: Workshop, upload: Upload) -> StoredDemand:
    name = upload.path_parameters["name"]

    def extend(session: Session, document: DemandDocument, files: FileResolver) -> Demand:
        # Or else, of two logs that come at once, one would be missing from the newest version.
        lock_name(session, DemandVersionRow, name)
        newest = find_version(session, DemandVersionRow, name)
        demand = add_log(load_demand(session, newest.id), document, files)
        files.limits.check_count("users", len(demand.user_ids), "the demand with this log")
        files.limits.check_count("files", len(demand.file_ids), "the demand with this log")
        return demand

    return _store(workshop, upload, extend)


def _store(
    workshop: Workshop,
    upload: Upload,
    build: Callable[[Session, DemandDocument, FileResolver], Demand],
) -> StoredDemand:
    submission = read_submission(
        upload, DemandDocument, workshop.settings, root="demand", sole_table="log"
    )
    document = parse(DemandDocument, submission.data, place="demand")
    name = upload.path_parameters["name"]
    with workshop.database.transaction() as session:
        version_id = submission.make_once(
            session,
            lambda new_id: save_demand(
                session, new_id, name, build(session, document, submission.files)
            ),
        )
        return describe_demand(get_version(session, DemandVersionRow, version_id))
