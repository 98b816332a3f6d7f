"""Storing a preset's network or its synthetic demand."""

from uuid import UUID

from cellcache.demand.synthesis.generate import generate_demand, preset_network
from cellcache.documents import parse
from cellcache.network.network import Network
from cellcache.schemas.generation import GenerationDocument, PaperPreset, Preset
from cellcache.schemas.stored import StoredDemand, StoredNetwork
from cellcache.service.db.rows.inputs import DemandVersionRow, NetworkVersionRow
from cellcache.service.inputs.erasure import describe_demand
from cellcache.service.inputs.network_documents import save_network
from cellcache.service.inputs.networks import describe_network
from cellcache.service.inputs.storage import save_demand
from cellcache.service.inputs.versions import get_version
from cellcache_api.helpers.workshop import Workshop
from cellcache_api.intake.inputs import take_network
from cellcache_api.uploads.documents import Submission, read_submission
from cellcache_api.uploads.upload import Upload


def store_preset_network(workshop: Workshop, upload: Upload) -> StoredNetwork:
    submission, preset = _read(workshop, upload)
    name = upload.path_parameters["name"]
    with workshop.database.transaction() as session:
        version_id = submission.make_once(
            session, lambda new_id: save_network(session, new_id, name, _own(preset, submission))
        )
        return describe_network(get_version(session, NetworkVersionRow, version_id))


def store_preset_demand(workshop: Workshop, upload: Upload) -> StoredDemand:
    """At the sites of the stored network in the parameter `network`, if there is one."""
    submission, preset = _read(workshop, upload)
    name, network_name = upload.path_parameters["name"], upload.path_parameters.get("network")
    with workshop.database.transaction() as session:

        def store(version_id: UUID) -> None:
            if network_name is None:
                network = _own(preset, submission)
            else:
                _, network = take_network(session, network_name, submission.files)
            _check_size(preset, network, submission)
            save_demand(session, version_id, name, generate_demand(preset, network))

        version_id = submission.make_once(session, store)
        return describe_demand(get_version(session, DemandVersionRow, version_id))


def _read(workshop: Workshop, upload: Upload) -> tuple[Submission, Preset]:
    submission = read_submission(upload, GenerationDocument, workshop.settings)
    return submission, parse(GenerationDocument, submission.data)


def _own(preset: Preset, submission: Submission) -> Network:
    submission.files.limits.check_count("sites", preset.sites or 0, "sites")
    return preset_network(preset)


def _check_size(preset: Preset, network: Network, submission: Submission) -> None:
    """A preset's own numbers count too, though the request doesn't name them."""
    if isinstance(preset, PaperPreset):
        # Its locations are dense, so the document's rule holds for a stored network's sites too.
        parse(PaperPreset, submission.data | {"sites": len(network.site_ids)})
        rows_per_user = max(preset.files, len(network.site_ids))
    else:
        rows_per_user = max(preset.files_per_user, preset.sites_per_user)
    limits = submission.files.limits
    limits.check_count("users", preset.users, "users")
    limits.check_count("files", preset.files, "files")
    limits.check_count("rows", preset.users * rows_per_user, "the generated demand")
