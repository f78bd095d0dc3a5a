import pytest

from monitor.base import InputError
from monitor.catalog import Catalogue, list_catalogues
from monitor.catalog.exchange.importer import import_files

A = "47.98412345678,-123.04,2020-05-24 02:00:00"
B = "45.5,-123.2,2020-05-24 02:00:00"
C = "47.9,-123.0,2020-05-23 02:02:30"


@pytest.fixture
def files(tmp_path):
    def files(*contents):
        paths = [tmp_path / f"{number}.csv" for number in range(len(contents))]
        for path, lines in zip(paths, contents, strict=True):
            path.write_text("\n".join(["lat,lon,time", *lines]))
        return paths

    return files


def latitudes(database):
    return [row["latitude"] for row in Catalogue(database, "x").epicentres()]


def test_overlapping_and_rounded_files_add_nothing_twice(database, files):
    counts = import_files(database, "x", files([A], [B, A]))
    assert [(count.read, count.added) for count in counts] == [(1, 1), (2, 1)]
    (count,) = import_files(database, "x", files([A.replace("12345678", ""), C]))
    assert (count.read, count.added) == (2, 1)
    assert latitudes(database) == [47.9, 45.5, 47.98412345678]
    import_files(database, "x", files([B]), replace=True)
    assert latitudes(database) == [45.5]


def test_one_bad_row_leaves_everything_as_it_was(database, files):
    bad = [B], [C, "north,-123,2020-05-24 02:00:00"]
    with pytest.raises(InputError, match=r"1\.csv, line 3"):
        import_files(database, "x", files(*bad))
    assert list_catalogues(database) == []
    import_files(database, "x", files([C]))
    with pytest.raises(InputError):
        import_files(database, "x", files(*bad), replace=True)
    assert latitudes(database) == [47.9]
