import pytest

from gridveil_meter._storage import FileStorage


def test_a_file_is_replaced_whole_and_outlives_a_restart(tmp_path):
    storage = FileStorage(str(tmp_path / "state"))
    assert storage.read("ledger") is None
    storage.write("ledger", b"a long first text")
    storage.write("ledger", b"second")
    assert FileStorage(str(tmp_path / "state")).read("ledger") == b"second"
    assert [path.name for path in (tmp_path / "state").iterdir()] == ["ledger"]


def test_a_failed_write_keeps_the_old_content(tmp_path):
    storage = FileStorage(str(tmp_path))
    storage.write("ledger", b"old")
    (tmp_path / "ledger.new").mkdir()
    with pytest.raises(IsADirectoryError):
        storage.write("ledger", b"new")
    assert storage.read("ledger") == b"old"


def test_an_unreadable_file_is_not_taken_for_a_missing_one(tmp_path):
    (tmp_path / "ledger").mkdir()
    with pytest.raises(IsADirectoryError):
        FileStorage(str(tmp_path)).read("ledger")
