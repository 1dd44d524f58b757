import subprocess
import sys

from pvrbf.cli import main, rehearsal
from pvrbf.runtime import code_cache

IDLE_LOOPS = """
import importlib, pkgutil, pvrbf
from pvrbf.cli import main
from pvrbf.runtime.code_cache import CACHES

assert main(["compile"]) == 0
for module in pkgutil.walk_packages(pvrbf.__path__, "pvrbf."):
    if module.name != "pvrbf.__main__":
        importlib.import_module(module.name)
print([f"{cache.function.__module__}.{cache.function.__name__}" for cache in CACHES if not cache.files])
"""


def test_the_command_reaches_every_loop():
    code = f"import sys; sys.path[:] = {sys.path}\n{IDLE_LOOPS}"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    summary, idle = done.stdout.splitlines()
    assert "loops are ready in" in summary
    assert idle == "[]", "add a job that calls these loops to cli/rehearsal.py"


def test_it_fails_where_nothing_can_be_kept(monkeypatch, capsys):
    monkeypatch.setattr(code_cache, "CACHES", [])
    monkeypatch.setattr(rehearsal, "_rehearse", lambda: code_cache.CodeCache(abs).files.append(None))
    assert main(["compile"]) == 1
    assert "NUMBA_CACHE_DIR" in capsys.readouterr().err
