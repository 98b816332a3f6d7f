from contextlib import closing
from uuid import uuid4

from sqlalchemy import func, select, update

from cellcache.service.db.models import IdempotencyKeyRow
from cellcache.service.jobs.broker import Broker, open_redis
from cellcache.service.jobs.idempotency import KEY_LIFETIME, reserve_key
from cellcache_worker.dispatcher import Dispatcher


def test_lost_messages_are_sent_again_but_waiting_ones_do_not_pile_up(store):
    always_due = store.settings.model_copy(update={"republish_after_s": 1e-9})
    for _ in range(3):
        store.new_job()
    with closing(Broker(always_due)) as broker, open_redis(always_due) as redis:
        dispatcher = Dispatcher(always_due, store.database, broker)
        for _ in range(4):
            dispatcher.publish_queued()
        assert broker.message_count() == 3
        redis.flushall()
        dispatcher.publish_queued()
        assert broker.message_count() == 3


def test_only_old_idempotency_keys_are_forgotten(store):
    store(reserve_key, "old", "", uuid4())
    ageing = update(IdempotencyKeyRow).values(created_at=func.now() - 1.01 * KEY_LIFETIME)
    store(lambda session: session.execute(ageing))
    store(reserve_key, "new", "", uuid4())
    Dispatcher(store.settings, store.database, broker=None).forget_old_keys()
    assert store(lambda session: session.scalars(select(IdempotencyKeyRow.key)).all()) == ["new"]
