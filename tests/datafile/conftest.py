import logging
from types import SimpleNamespace

import pytest

from simstudy.datafile.columns import ColumnRequest, read_columns
from simstudy.datafile.values import Conventions


@pytest.fixture
def read(monkeypatch):
    """Reads the columns x and y of a file, given as text or bytes; `said` is what would go to standard error."""

    def read(data, x="x", y="y", **options):
        lines = []
        handler = logging.Handler()
        handler.emit = lambda record: lines.append(record.getMessage())
        log = logging.getLogger("simstudy")
        monkeypatch.setattr(log, "handlers", [handler])
        log.setLevel(logging.INFO)
        request = ColumnRequest(
            x, y, **{key: options.pop(key) for key in ("by", "where", "wide", "sheet") if key in options}
        )
        columns = read_columns(data if isinstance(data, bytes) else data.encode(), request, Conventions(**options))
        values = columns.values
        return SimpleNamespace(x=list(values[x]), y=y and list(values[y]), groups=columns.groups, said="\n".join(lines))

    return read
