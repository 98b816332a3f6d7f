import numpy as np
import pytest
from sqlalchemy import func, select, update

from cellcache.service.db import archives
from cellcache.service.db.models import ArchiveChunkRow, ArchiveRow
from cellcache.service.errors import UnreadableError


def stored(store, entries):
    job_id = store.new_job()
    store(archives.write_archive, "sample", entries, job_id=job_id)
    return lambda session: archives.find_archive(session, "sample", job_id=job_id)


def test_entries_of_many_chunks_read_back_bit_for_bit(store, monkeypatch, tmp_path):
    monkeypatch.setattr(archives, "CHUNK_BYTES", 1000)
    random = np.random.default_rng(0)
    arrays = {
        "floats": np.append(random.random(1001), [np.nan, -0.0, np.inf]),
        "transposed": random.integers(0, 2**31, (30, 41), dtype=np.int32).T,
        "flags": random.random(2500) < 0.5,
        "empty": np.empty((0, 3)),
    }
    ids = ["007", "NA", "\0", "München"] * 200
    (tmp_path / "in").write_bytes(random.bytes(3001))
    find = stored(store, {**arrays, "ids": ids, "file": tmp_path / "in"})

    with store.database.transaction() as session:
        archive = find(session)
        for name, array in arrays.items():
            read = archive.read(name)
            assert (read.dtype, read.shape) == (array.dtype, array.shape)
            assert read.tobytes() == array.tobytes()
        assert archive.read("ids") == ids
        archive.copy_file("file", tmp_path / "out")
        assert session.scalar(select(func.max(func.length(ArchiveChunkRow.data)))) < 1100
    assert (tmp_path / "out").read_bytes() == (tmp_path / "in").read_bytes()


def test_indices_are_stored_in_less_than_their_size(store):
    indices = np.random.default_rng(0).integers(0, 100_000, 100_000, dtype=np.int32)
    stored(store, {"indices": indices})
    size = store(
        lambda session: session.scalar(select(func.sum(func.length(ArchiveChunkRow.data))))
    )
    assert size < 0.6 * indices.nbytes


@pytest.mark.parametrize(
    ("harm", "message"),
    [
        (
            update(ArchiveChunkRow).values(data=func.set_byte(ArchiveChunkRow.data, 20, 7)),
            "damaged",
        ),
        (update(ArchiveRow).values(format=2), "newer cellcache"),
    ],
)
def test_what_cannot_be_read_is_refused_rather_than_misread(store, harm, message):
    find = stored(store, {"values": np.random.default_rng(0).random(100)})
    store(lambda session: session.execute(harm))
    with pytest.raises(UnreadableError, match=message):
        store(lambda session: find(session).read("values"))
