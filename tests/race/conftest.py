import pytest

from branchtune._race import timed


@pytest.fixture
def restarts_are_slow(monkeypatch):
    """Made-up seconds for real solves, so that the winner is known."""
    solve = timed.solve_timed

    def with_seconds(problem, order):
        seconds = 0.02 if order.parameters.get("presolving/maxrestarts") == 0 else 0.1
        result = solve(problem, order._replace(cap=60))
        return result._replace(seconds=seconds, cpu_seconds=0.1, profile=None)

    monkeypatch.setattr("branchtune._race.solve.solve_timed", with_seconds)
    return {"space": {"only": ["restarts", "pricing: devex"]}}
