"""Machine code is loaded only from a sound file."""

import shutil
import struct
from pathlib import Path

import pytest

from nav.compiler import cache

SOURCE = """
@kernel
def scale(x):
    return 1.2345 * x
@kernel
def shift(x):
    return x + 7.0
SCALE, SHIFT = Entry(scale, float, returns=float), Entry(shift, float, returns=float)
"""
SCALE = "from small import *; answer = SCALE(2.0)"
COMPILED = {"answer": 2.469, "built": ["scale"], "ways": ["quick"]}
FROM_CACHE = {"answer": 2.469, "built": [], "ways": []}


@pytest.fixture(scope="module")
def sound_cache(new_project):
    project = new_project()
    project.write("small", SOURCE)
    project.run("from small import *; answer = compile_entries([SCALE, SHIFT])")
    return project.cache


@pytest.fixture
def cached(project, sound_cache):
    project.write("small", SOURCE)
    shutil.copytree(sound_cache, project.cache)
    return project


def flip_a_bit_of_the_factor(content, _):
    damaged = bytearray(content)
    damaged[content.index(struct.pack("d", 1.2345)) + 6] ^= 1
    return damaged


DAMAGE = {
    "flipped bit": flip_a_bit_of_the_factor,
    "cut short": lambda content, _: content[: len(content) // 2],
    "empty": lambda *_: b"",
    "another entry's": lambda _, other: other,
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_file_is_compiled_again(cached, damage):
    path = cached.file_of("scale")
    path.write_bytes(DAMAGE[damage](path.read_bytes(), cached.file_of("shift").read_bytes()))
    assert cached.run(SCALE) == COMPILED
    assert cached.run(SCALE) == FROM_CACHE


def test_a_sound_file_is_loaded_without_importing_numba(cached):
    report = cached.run(SCALE + "; answer = answer, 'numba' in sys.modules")
    assert report == FROM_CACHE | {"answer": [2.469, False]}


def test_a_directory_in_the_files_place_is_kept_and_the_next_folder_is_used(cached):
    path = cached.file_of("scale")
    path.unlink()
    path.mkdir()
    (path / "notes").touch()
    assert cached.run(SCALE) == COMPILED
    assert cached.run(SCALE) == FROM_CACHE
    assert (path / "notes").exists()
    assert set(cached.cache.iterdir()) == {path, cached.file_of("shift")}


def test_processes_that_find_the_same_damage_compile_once_between_them(cached):
    cached.file_of("scale").write_bytes(b"")
    reports = [cached.finish(process) for process in [cached.start(SCALE) for _ in range(3)]]
    assert sorted(reports, key=lambda report: report["built"]) == [FROM_CACHE, FROM_CACHE, COMPILED]


def test_a_file_is_read_once_and_the_checked_bytes_are_loaded(cached):
    statements = f"""
from small import *
compile_entries([SCALE])
Path({str(cached.file_of("scale"))!r}).write_bytes(b"damaged after the check")
compile_entries([SCALE])
answer = SCALE(2.0)
compile_entries([SCALE])
"""
    assert cached.run(statements) == FROM_CACHE


def test_a_new_file_that_fails_its_check_is_reported_with_its_folder(project):
    # A worker imports this module too, so its writes lose their last byte.
    faulty_disk = """
import pathlib
write = pathlib.Path.write_bytes
pathlib.Path.write_bytes = lambda path, content: write(path, content[:-1])
"""
    project.write("small", SOURCE + faulty_disk)
    report = project.run(SCALE)
    assert "checksum" in report["error"]
    assert str(project.cache) in report["error"]
    assert report["ways"] == ["quick"]


@pytest.fixture
def folders(tmp_path, monkeypatch):
    both = [tmp_path / "first", tmp_path / "second"]
    monkeypatch.setattr(cache, "_candidates", lambda: iter(both))
    cache.write("step", b"first code", both[:1])
    cache.write("step", b"second code", both[1:])
    assert cache.read("step") == b"first code"
    return both


def test_a_damaged_file_does_not_hide_a_sound_one_in_a_later_folder(folders):
    (folders[0] / "step.o").write_bytes(b"damaged" * 10)
    assert cache.read("step") == b"second code"


def test_an_unreadable_file_is_passed_over(folders, monkeypatch):
    """File modes do not stop root, so the refusal is simulated."""
    read_bytes = Path.read_bytes

    def refusing(path):
        if path.parent == folders[0]:
            raise PermissionError
        return read_bytes(path)

    monkeypatch.setattr(Path, "read_bytes", refusing)
    assert cache.read("step") == b"second code"


def test_a_file_that_no_folder_takes_is_reported_with_each_folder(folders):
    for folder in folders:
        (folder / "other.o").mkdir()
    with pytest.raises(OSError, match=r"other\.o could not be written.*first: .*second: "):
        cache.write("other", b"code", folders)
