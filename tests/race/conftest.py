import pytest

from branchtune._compare import solver


@pytest.fixture
def restarts_are_slow(monkeypatch):
    """Made-up seconds for real solves, so that the winner is known."""
    solve = solver.solve_apart

    def with_seconds(problem, setup, seed, limits, keep_order):
        seconds = 0.02 if setup.scip.parameters.get("presolving/maxrestarts") == 0 else 0.1
        result = solve(problem, setup, seed, limits._replace(cap=60), keep_order=keep_order)
        return result._replace(seconds=seconds, cpu_seconds=0.1, profile=None)

    monkeypatch.setattr(solver, "solve_apart", with_seconds)
    return {"space": {"only": ["restarts", "pricing: devex"]}}
