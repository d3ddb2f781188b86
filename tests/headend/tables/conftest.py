import pytest

from gridveil._errors import GridveilError
from gridveil._tables import TableFormat, read_history
from tests.headend.tables.samples import FEEDER


@pytest.fixture
def saved(tmp_path):
    def saved(content):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return saved


@pytest.fixture
def read(saved):
    def read(content, feeder=FEEDER, unit="kWh", **options):
        return read_history(saved(content), feeder, unit, TableFormat(**options))

    return read


@pytest.fixture
def refusal(read):
    """The message, which must name the file."""

    def refusal(*arguments, **options):
        with pytest.raises(GridveilError, match=r"table\.csv: ") as caught:
            read(*arguments, **options)
        return str(caught.value)

    return refusal
