from contextlib import ExitStack

import pytest

from gridveil_hil._brokers import mosquitto
from tests.headend.daemon.live import Site
from tests.headend.daemon.rig import Rig
from tests.support import program


@pytest.fixture
def make_rig(tmp_path):
    rigs = []

    def make(*args, **settings):
        rigs.append(Rig(tmp_path, *args, **settings))
        rigs[-1].turn()
        return rigs[-1]

    yield make
    for rig in rigs:
        rig.close()


@pytest.fixture
def rig(make_rig):
    return make_rig()


@pytest.fixture
def site(tmp_path):
    program("mosquitto")
    with mosquitto("max_inflight_messages 20") as broker, ExitStack() as stack:
        yield Site(tmp_path, broker, stack)
