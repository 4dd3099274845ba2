"""`continued_in`: the parts of a recording read as the whole would."""

import numpy as np
import pytest

from nav.errors import InputError
from nav.settings.planets import Planet
from nav.settings.sensor import Sensor
from sensors.archive import TableSource, stream_from_files
from sensors.tables import TableFiles, builder, open_tables


@pytest.fixture
def files(tmp_path):
    def save(**texts):
        for name, text in texts.items():
            (tmp_path / name).write_text(text)
        return TableFiles(lambda name: tmp_path / name)

    return save


def heights(files, **keys):
    source = TableSource.model_validate({"file": "a", "continued_in": ["b"], "height": "h", **keys})
    sensor = Sensor(name="s", kind="height", instrument={"rate_hz": 1})
    return stream_from_files(files, source, sensor, Planet.model_validate("earth"))


def test_a_split_bag_gives_the_rows_of_the_whole(data):
    cases = TableFiles(lambda name: data.parent / "cases" / "native" / name)
    whole, joined = cases.open("control.bag"), cases.open("split_0.bag", continued_in=["split_1.bag"])
    assert (joined.sensors, joined.row_counts) == (whole.sensors, whole.row_counts)
    for ours, theirs in zip(joined.tables(), whole.tables(), strict=True):
        np.testing.assert_array_equal(ours.clock.values, theirs.clock.values)
        np.testing.assert_array_equal(ours.columns[-1].values, theirs.columns[-1].values)


def test_dates_and_texts_keep_their_meaning_from_part_to_part(files):
    both = files(
        a="t,id,h\n2024-01-31T23:59:58,ours,1\n2024-01-31T23:59:59,theirs,9\n",
        b="t,id,h\n2024-02-01T00:00:00,theirs,9\n2024-02-01T00:00:01,ours,2\n",
    )
    stream = heights(
        both, time={"column": "t", "zero": "first"}, keep_rows={"column": "id", "equals": "ours"}
    )
    assert (stream.time.tolist(), stream.values[:, 0].tolist()) == ([0, 3], [1, 2])


def test_a_bad_cell_is_named_by_its_own_file_and_line(files):
    with pytest.raises(InputError, match=r"b, line 3: column 'h' holds 'x'"):
        heights(files(a="t,h\n0,1\n1,1\n2,1\n", b="t,h\n3,1\n4,x\n5,1\n6,1\n"), time="t")


def test_parts_that_do_not_belong_together_are_refused(files, data):
    both = files(a="t,h [m]\n0,1\n1,1\n", b="t,h [ft]\n2,3\n3,3\n")
    with pytest.raises(InputError, match="b cannot continue a: the columns differ"):
        heights(both, time="t")
    with pytest.raises(InputError, match="named twice"):
        both.open("a", continued_in=["a"])
    with pytest.raises(InputError, match="no topic in common"):
        both.open("a", continued_in=[str(data / "logs" / "px4-at-rest.ulg")])


def test_the_limit_on_rows_is_for_all_the_parts_together(files, tmp_path, monkeypatch):
    both = files(a="t,h\n0,1\n1,1\n2,1\n", b="t,h\n3,1\n4,1\n5,1\n")
    monkeypatch.setattr(builder, "MAX_LINES", 5)
    assert len(open_tables(tmp_path / "a").table().lines) == 3
    with pytest.raises(InputError, match="6 rows, past the limit of 5"):
        heights(both, time="t")
