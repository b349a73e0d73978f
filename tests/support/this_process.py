"""In place of a study's workers, for the fixture `without_workers`."""

import pickle
from concurrent.futures import Future
from contextlib import AbstractContextManager

from noma_des.studies.running.worker import Outcome, run_batch

_lines = {}  # of each run so far: searches of one scenario for several bounds try many of the same values


class ThisProcess(AbstractContextManager):
    crash = ()

    def __init__(self, bundle, *_):
        self._bundle = bundle

    def __exit__(self, *_):
        pass

    def batches_at_once(self):
        return 1

    def submit(self, batch):
        (done := Future()).set_result(Outcome([self._line(batch, drop) for drop in batch.drops], 0))
        return done

    def _line(self, batch, drop):
        one = batch._replace(drops=[drop])
        if (key := (self._bundle.digest, pickle.dumps(one))) not in _lines:
            (_lines[key],) = run_batch(self._bundle, one).lines
        return _lines[key]
