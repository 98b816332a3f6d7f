from tests.support.data import public_data

BEST_KNOWN_RATE = 17.917633


def test_the_town_is_solved_by_a_worker_and_reads_back_the_same_after_a_restart(make_stack):
    names = ["problem.json", "sites.csv", "locations.csv", "../../data/lastfm-plays.dat"]
    paths = [public_data(f"cases/town/{name}") for name in names]
    stack = make_stack(("api", "worker"), own_postgres=True)

    files = [("file", (path.name, path.read_bytes())) for path in paths]
    accepted = stack.client.post("/v1/jobs", files=files).raise_for_status()
    job = stack.wait_for_job(accepted.json()["id"], "succeeded")
    urls = [f"/v1/policies/{job['policy_id']}{end}" for end in ("", "/probabilities", "/placement")]
    policy, _, placement = before = [stack.client.get(url).json() for url in urls]
    assert policy["objective"] >= 0.995 * BEST_KNOWN_RATE
    assert len(placement["file"]) == 125 * 100

    for part in ("worker", "api", "valkey"):
        stack.kill(part)
    stack.stop("postgres")
    stack.start("postgres", "valkey", "api")
    assert [stack.client.get(url).json() for url in urls] == before
