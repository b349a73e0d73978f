"""Worker processes on this machine. They import this file first, so it imports nothing heavy."""

import gc
import importlib
import multiprocessing.resource_tracker
import os
import pickle
import signal
import site
import sys
import sysconfig
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Future, wait
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import loky
import loky.backend.resource_tracker

from noma_des.core.sources import PACKAGE

if TYPE_CHECKING:
    from noma_des.studies.request.bundle import Bundle
    from noma_des.studies.running.worker import Batch, Outcome

IDLE_S = 60  # a worker waits this long for a script's next study
THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")

_spare: list["_Worker"] = []  # that earlier studies left


class Brief(NamedTuple):
    """What a worker is told of a study."""

    digest: str
    working_folder: Path
    pickled_bundle: bytes


class _Worker:
    """An executor of one process, so that a crash costs one batch and not everyone's."""

    def __init__(self, surroundings: object, brief: Brief) -> None:
        self.surroundings, self.briefs = surroundings, [brief]  # a process that starts anew gets the latest
        self.executor = loky.ProcessPoolExecutor(
            1,
            timeout=IDLE_S,
            initializer=_become_a_worker,
            initargs=(os.getpid(), self.briefs),
            # By default loky takes 300 MB for a leak, which one run with arrays can need.
            env=dict.fromkeys(THREAD_LIMITS, "1") | {"LOKY_MAX_MEMORY_LEAK_SIZE": "2e9"},
        )


class LocalPool(AbstractContextManager["LocalPool"]):
    crash: type[BaseException] = loky.BrokenProcessPool

    def __init__(self, bundle: "Bundle", jobs: int, rehearsal: tuple[Any, ...]) -> None:
        self._brief, self._jobs = Brief(bundle.digest, Path.cwd(), pickle.dumps(bundle)), jobs
        self._surroundings, self._rehearsal = (os.getpid(), list(sys.path), dict(os.environ)), rehearsal
        self._latest: dict[_Worker, Future[Any]] = {}  # each one's task

    def __exit__(self, *_: object) -> None:
        for worker, task in self._latest.items():
            if task.done() and not task.exception():
                _spare.append(worker)
            else:
                worker.executor.shutdown(kill_workers=True)

    def batches_at_once(self) -> int:
        return self._jobs

    def submit(self, batch: "Batch") -> "Future[Outcome]":
        if not self._latest:
            self._start()
        worker = next(worker for worker, task in self._latest.items() if task.done())
        try:
            return self._give(worker, _run, batch)
        except self.crash:
            del self._latest[worker]
            return self._give(_Worker(self._surroundings, self._brief), _run, batch)

    def _start(self) -> None:
        """Two workers share the compiling while any others start, and all then load what those made."""
        parts = ["search", "the rest"] if self._jobs > 1 else ["all"]
        for number in range(self._jobs):
            self._give(
                self._next_worker(), _rehearse, parts[number] if number < 2 else None, *self._rehearsal
            )
        wait(self._latest.values())

    def _next_worker(self) -> _Worker:
        """A spare one if it is fit for this study, since a new one's imports outlast many runs."""
        while _spare:
            worker = _spare.pop()
            news = None if worker.briefs[0][:2] == self._brief[:2] else self._brief
            with suppress(self.crash):
                if worker.surroundings == self._surroundings and self._give(worker, _accepts, news).result():
                    worker.briefs[0] = self._brief
                    return worker
            self._latest.pop(worker, None)
            worker.executor.shutdown(kill_workers=True)
        return _Worker(self._surroundings, self._brief)

    def _give(self, worker: _Worker, function: Any, *arguments: Any) -> Future[Any]:
        with _ctrl_c_held_back():  # a process that starts here inherits that
            self._latest[worker] = worker.executor.submit(function, *arguments)
        return self._latest[worker]


@contextmanager
def _ctrl_c_held_back() -> Iterator[None]:
    if sys.platform == "win32":
        yield
        return
    for tracker in (multiprocessing.resource_tracker, loky.backend.resource_tracker):
        tracker.ensure_running()  # each would let Ctrl-C through as it starts
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


_bundle: Any = None  # in a worker


def _become_a_worker(parent: int, briefs: list[Brief]) -> None:
    global _bundle
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides
    os.dup2(2, 1)  # what users' models print must stay out of the results
    threading.Thread(target=_die_with, args=(parent,), daemon=True).start()
    _bundle = pickle.loads(briefs[0].pickled_bundle)


def _accepts(news: Brief | None) -> bool:
    """Another study, unless a module of a user's is loaded here: it may have been edited, or hold state."""
    global _bundle
    if news:
        homes = sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages(), PACKAGE
        installed = tuple(f"{home}{os.sep}" for home in homes)
        for name, module in list(sys.modules.items()):
            file = getattr(module, "__file__", None)
            if file and not str(file).startswith(installed) and name not in sys.stdlib_module_names:
                return False
        os.chdir(news.working_folder)
        importlib.invalidate_caches()
        _bundle = pickle.loads(news.pickled_bundle)
    return True


def _die_with(parent: int) -> None:
    import psutil

    try:
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.2)
    finally:
        os._exit(1)


def _rehearse(part: str | None, *rehearsal: Any) -> None:
    gc.disable()  # its passes over the libraries and the compiler's work would take a tenth of the time
    try:
        from noma_des.studies.running.worker import rehearse

        if part:
            rehearse(part, *rehearsal)
    finally:
        if not gc.get_freeze_count():
            gc.collect()
            gc.freeze()
        gc.enable()


def _run(batch: "Batch") -> "Outcome":
    from noma_des.studies.running.worker import run_batch

    return run_batch(_bundle, batch)
