"""Small kernels in a folder of their own, with a cache of their own, run in new processes."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[3]
HEADER = """\
import enum, sys, typing
import numpy as np
from nav.compiler import Entry, kernel
"""
# Notes each use of the compiler, so that a test can tell what was built, and in which way.
PROGRAM = """\
import json, os, sys
from pathlib import Path
from nav.compiler import cache, compile_entries, entry
from nav.errors import RunError

report, build = {"ways": [], "built": []}, entry._build

def noting_build(entries, way):
    report["ways"].append(way)
    report["built"] += [each.function.__name__ for each in entries]
    return build(entries, way)

entry._build = noting_build
try:
    exec(sys.argv[1])
    report["answer"] = answer
except RunError as error:
    report["error"] = str(error)
print(json.dumps(report))
"""


class Project:
    def __init__(self, folder):
        self.folder, self.cache = folder, folder / "cache" / "edlnav"
        (folder / "tmp").mkdir()

    def write(self, module, source):
        (self.folder / f"{module}.py").write_text(HEADER + source)

    def file_of(self, function):
        (path,) = self.cache.glob(f"{function}_*.o")
        return path

    def start(self, statements, **variables):
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
        own = {
            "NUMBA_CACHE_DIR": str(self.cache.parent),
            "TMPDIR": str(self.folder / "tmp"),
            "PYTHONPATH": os.pathsep.join([str(self.folder), str(ROOT)]),
            "PYTHONDONTWRITEBYTECODE": "1",  # Python misses an edit of the same length within a second
        }
        command = [sys.executable, "-P", "-c", PROGRAM, statements]
        return subprocess.Popen(command, env=inherited | own | variables, stdout=subprocess.PIPE)

    def finish(self, process):
        with process:
            try:
                said, _ = process.communicate(timeout=240)
            finally:
                process.kill()
        assert process.returncode == 0
        return json.loads(said)

    def run(self, statements, **variables):
        """The statements set `answer`. Returns that or a RunError's text, and what was compiled."""
        return self.finish(self.start(statements, **variables))


@pytest.fixture(scope="session")
def new_project(tmp_path_factory):
    return lambda: Project(tmp_path_factory.mktemp("kernels"))


@pytest.fixture
def project(new_project):
    return new_project()
