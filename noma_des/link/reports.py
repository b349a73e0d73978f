"""What the base station knows of the channel."""

from collections import deque

import numpy as np

from noma_des.compiled.kernel import Floats
from noma_des.radio.channel import MIN_SINR
from noma_des.scenario import Scenario


class Reports:
    """Measured once a period, rounded down to whole steps in dB, and late by a delay."""

    def __init__(self, scenario: Scenario) -> None:
        link = scenario.link
        self._period_ttis = scenario.to_ttis(link.report_period_s or scenario.cell.tti_s)
        self._step_db = link.report_step_db
        delay_ttis = scenario.to_ttis(link.report_delay_s)
        self.are_exact = not (delay_ttis or self._step_db or self._period_ttis > 1)
        # Until the first report has had time to arrive, the base station already knows it.
        self._on_the_way: deque[Floats] = deque(maxlen=delay_ttis + 1)

    def known(self, tti: int, sinr: Floats) -> Floats:
        if self.are_exact:
            return sinr
        self._on_the_way.append(self._on_the_way[-1] if tti % self._period_ttis else self._measure(sinr))
        return self._on_the_way[0]

    def _measure(self, sinr: Floats) -> Floats:
        if not self._step_db:
            return sinr.copy()
        steps = np.floor(10 * np.log10(sinr) / self._step_db + 1e-9)
        return np.maximum(np.exp(steps * (self._step_db * np.log(10) / 10)), MIN_SINR)  # type: ignore[no-any-return]
