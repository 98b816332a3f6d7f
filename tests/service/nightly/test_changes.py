from hypothesis import given
from hypothesis import strategies as st

from cellcache.schemas.rollout import FileTable
from cellcache.service.nightly.changes import (
    changes_between,
    changes_of_tiers,
    files_digest,
    manifest_digest,
    sum_moves,
)

NUMBERS = st.lists(st.integers(1, 8), unique=True)


def table(numbers):
    return FileTable(file=[str(number) for number in numbers], size=numbers)


@given(NUMBERS, NUMBERS)
def test_changes_lead_to_the_manifest_in_its_order_and_move_nothing_else(held, wanted):
    changes = changes_between(table(held), table(wanted))
    assert set(changes.evict.size) == set(held) - set(wanted)
    assert changes.fetch == table(sorted(set(wanted) - set(held), key=wanted.index))
    moves = sum_moves([("a", changes), ("b", changes)])
    assert moves.fetch_size - moves.evict_size == 2 * (sum(wanted) - sum(held))
    assert moves.changed_site_count == 2 * (set(held) != set(wanted))


@given(NUMBERS, st.data())
def test_digests_depend_on_the_files_and_not_on_their_order(numbers, data):
    other = data.draw(st.permutations(numbers) | NUMBERS)
    is_same = set(numbers) == set(other)
    assert (files_digest(table(numbers)) == files_digest(table(other))) == is_same
    tags = {manifest_digest(table(each), in_service=True) for each in (numbers, other)}
    assert (len(tags) == 1) == is_same
    assert manifest_digest(table(numbers), in_service=False) not in tags


def test_the_order_of_the_prefill_is_part_of_the_etag():
    prefills = None, table([]), table([2, 3]), table([3, 2])
    assert len({manifest_digest(table([1]), each, in_service=True) for each in prefills}) == 4


def test_only_files_of_the_reactive_tier_change_tier_without_a_download():
    held, reactive, wanted, prefill = map(table, ([1, 2], [3, 4, 5], [1, 3, 6], [4, 2, 7]))
    assert changes_of_tiers(held, reactive, wanted, prefill) == (table([2]), table([6, 2, 7]))
