import pytest

from gridveil._errors import GridveilError
from gridveil_hil._runtimes.interpreters import interpreter
from gridveil_hil._runtimes.target import stage
from tests.support import missing


@pytest.fixture(scope="session")
def library(tmp_path_factory):
    return stage(tmp_path_factory.mktemp("bundle"))


@pytest.fixture(scope="session")
def python_of():
    def find(runtime):
        try:
            return interpreter(runtime)
        except GridveilError as error:
            missing(f"the runtime {runtime}: {error}")

    return find
