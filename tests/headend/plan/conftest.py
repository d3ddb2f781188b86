import pytest


@pytest.fixture(autouse=True, scope="module")
def shorter_search():
    """Fewer draws of the noise and fewer budgets, which only make the search coarser."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("gridveil._plan.backtest._MAX_DRAWS", 2)
        patch.setattr("gridveil._plan.search._FINER_BUDGETS", 4)
        for module in ("search", "plan"):
            patch.setattr(f"gridveil._plan.{module}.BUDGETS", (0.1, 10.0, 30.0, 1000.0))
        yield
