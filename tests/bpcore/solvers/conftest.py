import pytest


@pytest.fixture(autouse=True)
def _one_thread():
    """In place of the folder above's: the solvers limit their own threads, and that is tested."""
