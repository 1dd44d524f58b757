import gc
import importlib
import os
import subprocess
import sys

import numba
import numpy as np
import pytest

from pvrbf.runtime import code_cache, compiler, pipeline

SOURCE = """
from pvrbf.runtime.compiler import inline, jit

@inline
def times(x, factor):
    return x * factor

@jit
def scaled(x):
    return times(x, 2) + times(x, {})
"""


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Gives a module of loops as a new process would see it, with the cache in two folders."""
    monkeypatch.setattr(code_cache, "folders", lambda: [tmp_path / "install", tmp_path / "user"])
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.syspath_prepend(tmp_path)

    def load(factor=3):
        (tmp_path / "some_loops.py").write_text(SOURCE.format(factor))
        sys.modules.pop("some_loops", None)
        compiler._stamp.cache_clear()
        importlib.invalidate_caches()
        return importlib.import_module("some_loops")

    return load


def compiled(loop):
    return sum(loop.stats.cache_misses.values())


def test_a_loop_is_compiled_once_for_each_source(fresh):
    for factor, misses in [(3, 1), (3, 0), (4, 1), (3, 0)]:
        loop = fresh(factor).scaled
        assert (loop(1), compiled(loop)) == (2 + factor, misses)


def test_constants_get_no_version_of_their_own(fresh):
    loops = fresh()
    loops.scaled(1)
    assert len(loops.times.signatures) == 1


def test_a_read_only_install_is_read_and_additions_go_to_the_user(fresh, tmp_path, monkeypatch):
    fresh().scaled(1)
    written_whole = code_cache.written_whole

    def refusing(path):  # permissions would not stop a test that runs as root
        if path.parent.name == "install":
            raise PermissionError(path)
        return written_whole(path)

    monkeypatch.setattr(code_cache, "written_whole", refusing)
    loop = fresh().scaled
    assert (loop(1), compiled(loop)) == (5, 0)
    assert (loop(0.5), compiled(loop)) == (2.5, 1)
    assert [len(list((tmp_path / name).iterdir())) for name in ("install", "user")] == [1, 1]
    loop = fresh().scaled
    assert (loop(1), loop(0.5), compiled(loop)) == (5, 2.5, 0)


def test_loops_compile_where_no_folder_is_writable(fresh, tmp_path):
    (tmp_path / "install").touch(), (tmp_path / "user").touch()
    assert fresh().scaled(1) == 5


@pytest.mark.parametrize("kept", [0, 100, -100])
def test_a_file_that_was_cut_short_is_replaced(fresh, tmp_path, kept):
    fresh().scaled(1)
    (file,) = (tmp_path / "install").iterdir()
    file.write_bytes(file.read_bytes()[:kept])
    for misses in (1, 0):
        loop = fresh().scaled
        assert (loop(1), compiled(loop)) == (5, misses)


def test_workers_that_start_at_once_leave_a_sound_cache(tmp_path):
    (tmp_path / "some_loops.py").write_text(SOURCE.format(3))
    paths = os.pathsep.join([str(tmp_path), *sys.path])

    def start(arguments):
        code = f"from some_loops import scaled as f; print(*map(f, {arguments}), len(f.stats.cache_misses))"
        settings = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "PYTHONPATH": paths}
        return subprocess.Popen([sys.executable, "-c", code], env=settings, stdout=subprocess.PIPE, text=True)

    workers = [start([1]), start([0.5]), start([1])]
    assert [worker.communicate()[0].split()[0] for worker in workers] == ["5", "2.5", "5"]
    assert start([1, 0.5]).communicate()[0].split() == ["5", "2.5", "0"]
    assert len(list((tmp_path / "pvrbf").iterdir())) == 2


@pytest.mark.parametrize("terminal", [True, False])
def test_compiling_is_announced_once_and_only_on_a_terminal(fresh, capsys, monkeypatch, terminal):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    for expected in (terminal, 0):
        pipeline._announce.cache_clear()
        loop = fresh().scaled
        loop(1), loop(0.5)
        assert capsys.readouterr().err.count("compiling") == expected


def test_the_users_own_numba_code_is_left_as_it_was(fresh):
    fresh().scaled(1)
    assert gc.isenabled()
    own = numba.njit(lambda count: np.zeros(max(count, 2)) + 1)
    assert own(3).tolist() == [1, 1, 1]
    assert not isinstance(own.overloads[own.signatures[0]].library, pipeline._Library)
