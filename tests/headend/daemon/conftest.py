import pytest

from tests.headend.daemon.rig import Rig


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
