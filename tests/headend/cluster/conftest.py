from contextlib import ExitStack

import pytest

from gridveil_hil._brokers import mosquitto
from tests.headend.cluster.site import Site
from tests.support import program


@pytest.fixture
def site(tmp_path):
    program("mosquitto")
    with mosquitto() as broker, ExitStack() as stack:
        yield Site(tmp_path, broker, stack)
