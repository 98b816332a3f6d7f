"""Short leases that expire only when a test allows it.

Fault tests use leases of a few seconds, so that they need not wait long for a recovery. On a busy
machine, a healthy worker could miss such a lease. So a trigger adds a day to every lease, and the
tests take that day off again once the job's process is dead or paused.
"""

import psutil

EXTEND_ALL_LEASES = """
    CREATE FUNCTION extend_lease() RETURNS trigger LANGUAGE plpgsql AS $$
        BEGIN NEW.lease_expires_at := NEW.lease_expires_at + interval '24 h'; RETURN NEW; END $$;
    CREATE TRIGGER extend_lease BEFORE UPDATE OF heartbeat_at ON jobs
        FOR EACH ROW EXECUTE FUNCTION extend_lease()
"""
_IS_EXTENDED = "lease_expires_at > heartbeat_at + interval '24 h'"


def let_lost_leases_expire(query):
    """Give the jobs of dead or paused processes the leases that their workers asked for."""
    for (worker,) in query(f"SELECT worker FROM jobs WHERE {_IS_EXTENDED}"):
        if not _is_working(pid=int(worker.rpartition("/")[2])):
            query(
                "UPDATE jobs SET lease_expires_at = lease_expires_at - interval '24 h'"
                f" WHERE worker = %s AND {_IS_EXTENDED}",
                worker,
            )


def has_extended_lease(query, job_id):
    return query(f"SELECT {_IS_EXTENDED} FROM jobs WHERE id = %s", job_id)[0][0]


def _is_working(pid):
    try:
        return psutil.Process(pid).status() not in (psutil.STATUS_ZOMBIE, psutil.STATUS_STOPPED)
    except psutil.NoSuchProcess:
        return False
