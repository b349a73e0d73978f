"""What the base station knows of the channel."""

import math
from typing import Any

import numpy as np

from noma_des.compiled.doubles import store_log2
from noma_des.compiled.kernel import Floats, kernel
from noma_des.compiled.lanes import WIDTH, padded
from noma_des.link.draws import Draws
from noma_des.radio.channel import MAX_SINR, MIN_SINR
from noma_des.scenario import Scenario


def with_estimation_error(sinr: Floats, mean_sinr: Floats, error: float) -> Floats:
    """A receiver knows all but `error` of its channel's mean power, and what the rest carries is noise."""
    return np.maximum(sinr * ((1 - error) / (1 + error * mean_sinr))[:, None], MIN_SINR)


class Reports:
    """The SINR: measured once a period with an error, rounded down to whole steps in dB, and late.

    Given the `like` of any other array by seat, it carries that as late, and unchanged.
    """

    def __init__(self, scenario: Scenario, like: Any = None) -> None:
        link, self._lags, self._period_ttis = scenario.link, scenario.report_lags, scenario.report_period_ttis
        self._step_db = link.report_step_db if like is None else 0.0
        self._error_db = link.report_error_db if like is None else 0.0
        self._subbands = scenario.cell.subbands
        self._draws = Draws(scenario, "reports", self._subbands) if self._error_db else None
        self.are_exact = scenario.has_exact_reports
        on_the_way = 0 if self.are_exact else -(-max(self._lags) // self._period_ttis) + 1
        like = np.zeros((scenario.seats, padded(self._subbands))) if like is None else like
        self._ring = [*np.zeros((on_the_way, *like.shape), like.dtype)]
        self._newcomers: list[slice] = []

    def join(self, seats: slice, group: int, first_member: int) -> None:
        """Their next measurement is known at once, and stands until a later one has had time to arrive."""
        if not self.are_exact:
            self._newcomers.append(seats)
        if self._draws:
            self._draws.join(seats, group, first_member)

    def are_due(self, tti: int) -> bool:
        """Whether `known` will read this TTI's SINR."""
        return self.are_exact or tti % self._period_ttis == 0 or bool(self._newcomers)

    def known(self, tti: int, sinr: Any, seats_in_use: int) -> Any:
        """Both are linear, (seat, padded subbands)."""
        if self.are_exact:
            return sinr
        ring, period_ttis = self._ring, self._period_ttis
        if self._newcomers or tti % period_ttis == 0:
            self._report(tti, sinr, seats_in_use)
        latest = tti - self._lags[tti % len(self._lags)]
        return ring[latest // period_ttis % len(ring) if latest > 0 else 0]

    def may_change(self, tti: int) -> bool:
        """Whether `known` can give in this TTI what it did not in the one before."""
        before, now = ((n - self._lags[n % len(self._lags)]) // self._period_ttis for n in (tti - 1, tti))
        return before != now or bool(self._newcomers)

    def _report(self, tti: int, sinr: Floats, seats_in_use: int) -> None:
        ring, period_ttis = self._ring, self._period_ttis
        if self._draws:
            sinr = self._with_errors(sinr, self._draws.take(tti // period_ttis, seats_in_use))
        while self._newcomers:
            seats = self._newcomers.pop()
            for report in ring:
                self._measure(sinr[seats], report[seats])
        if tti % period_ttis == 0:
            self._measure(sinr[:seats_in_use], ring[tti // period_ttis % len(ring)][:seats_in_use])

    def _with_errors(self, sinr: Floats, draws: Floats) -> Floats:
        sinr = sinr[: len(draws)].copy()
        sinr[:, : self._subbands] *= np.exp(draws * (self._error_db * np.log(10) / 10))
        return sinr.clip(MIN_SINR, MAX_SINR)

    def _measure(self, sinr: Floats, report: Floats) -> None:
        if self._step_db:
            _count_steps(sinr, self._step_db, report)
            np.exp(report, out=report)
            np.maximum(report, MIN_SINR, out=report)
        else:
            report[:] = sinr


@kernel
def _count_steps(sinr: Floats, step_db: float, logarithm: Floats) -> None:
    """The natural logarithm of the whole steps in each SINR."""
    steps_an_octave, step = 10 * math.log10(2) / step_db, step_db * math.log(10) / 10
    for seat in range(len(sinr)):
        for column in range(0, sinr.shape[1], WIDTH):
            store_log2(logarithm, sinr, seat, column, 1.0)
        for subband in range(sinr.shape[1]):
            logarithm[seat, subband] = np.floor(logarithm[seat, subband] * steps_an_octave + 1e-9) * step
