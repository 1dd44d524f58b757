import multiprocessing
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_info

import pvrbf
from pvrbf.runtime.files import written_whole
from pvrbf.runtime.threads import even_spans, parallel, running
from tests.textbook import smooth

POINTS = np.random.default_rng(0).random((7000, 2))


def fitted(kernel=None):
    return pvrbf.fit(POINTS, smooth(POINTS), kernel=kernel)(POINTS / 2)


def test_calls_from_several_threads_give_the_same_bits_and_restore_blas():
    kernels = [None, "wendland"] * 2
    expected, before = [fitted(kernel) for kernel in kernels], threadpool_info()
    with ThreadPoolExecutor(4) as threads:
        np.testing.assert_array_equal(list(threads.map(fitted, kernels)), expected)
    assert threadpool_info() == before


@pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")
@pytest.mark.parametrize("method", sorted({"fork", "spawn"} & set(multiprocessing.get_all_start_methods())))
def test_worker_processes(method):
    model = pvrbf.fit(POINTS, smooth(POINTS))
    with ProcessPoolExecutor(1, multiprocessing.get_context(method)) as process:
        np.testing.assert_array_equal(process.submit(model, POINTS / 2).result(200), model(POINTS / 2))
        again = process.submit(pvrbf.fit, POINTS, smooth(POINTS)).result(200)
    np.testing.assert_array_equal(again(POINTS / 2), model(POINTS / 2))


def test_ctrl_c_abandons_the_remaining_tasks_and_the_next_call_works(request):
    # A test run that was started in the background inherits an ignored SIGINT.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, inherited))
    started = []

    def task(item):
        started.append(item)
        if item == 5:
            signal.raise_signal(signal.SIGINT)
        threading.Event().wait(0.01)

    with pytest.raises(KeyboardInterrupt), running(2):
        parallel(task, range(2000))
    threading.Event().wait(0.1)
    assert len(started) < 1000
    assert parallel(abs, [-1, -2, -3]) == [1, 2, 3]


def test_progress_bars_name_the_phases_only_on_request(capsys):
    pvrbf.fit(POINTS, smooth(POINTS)).power(POINTS)
    assert not capsys.readouterr().err
    model = pvrbf.fit(POINTS, smooth(POINTS), progress_bar=True)
    model(POINTS), model.power(POINTS)
    shown = capsys.readouterr().err
    assert all(
        f"{phase}: 100%" in shown for phase in ("Preconditioning", "Solving", "Summing", "Power function")
    )


def test_blas_is_serial_on_any_callers_thread():
    def limits():
        with running():
            return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}

    with ThreadPoolExecutor(1) as thread:
        assert limits() == thread.submit(limits).result() == limits() == {1}


def test_even_spans_cover_everything_once():
    costs = np.random.default_rng(0).pareto(1, 500)
    assert np.concatenate([np.arange(500)[span] for span in even_spans(costs, 40)]).tolist() == list(
        range(500)
    )


def test_a_failed_write_leaves_the_old_file(tmp_path):
    def write_half():
        with written_whole(tmp_path / "out") as scratch:
            scratch.write_text("half")
            raise OSError("disk full")

    (tmp_path / "out").write_text("old")
    with pytest.raises(OSError, match="disk full"):
        write_half()
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_imports_stay_light():
    code = "import sys, pyvista; assert 'pvrbf' not in sys.modules; import pvrbf; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert not {"numba", "xarray", "pandas"} & set(loaded)


@pytest.mark.parametrize("setting", [{"NUMBA_CPU_NAME": "generic"}, {"NUMBA_ENABLE_AVX": "0"}])
def test_lanes_keep_to_numbas_target(setting):
    code = (
        "import numba; from pvrbf.runtime.lanes import WIDTH, splat, sqrt, total; "
        "print(WIDTH, numba.njit(lambda x: total(sqrt(splat(x))))(9.0))"
    )
    done = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | setting, capture_output=True, text=True
    )
    assert done.stdout.split() == ["4", "12.0"], done.stderr
