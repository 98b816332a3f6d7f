import pytest

from cellcache.planning.solve import solve


@pytest.fixture
def plans(monkeypatch):
    """Collects the two-tier policies that a replay makes."""
    made = []

    def recording(problem, **options):
        policy = solve(problem, **options)
        if problem.reactive is not None:
            made.append(policy)
        return policy

    monkeypatch.setattr("cellcache.simulation.methods.solve", recording)
    return made
