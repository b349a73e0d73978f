"""The downlink with an array: a `Direction` whose link carries each beam as it would a subband."""

import itertools

import numpy as np

from noma_des.assembly.plan import DirectionPlan
from noma_des.compiled.kernel import Floats, Integers, Structs
from noma_des.eventlog.recorders import Recorder
from noma_des.eventlog.recording import Columns
from noma_des.link.reports import Reports
from noma_des.radio.antennas.channel import ArrayChannel
from noma_des.simulation.direction import Direction
from noma_des.simulation.population import Population
from noma_des.traffic.buffers import Buffers


class BeamDownlink(Direction):
    def __init__(
        self,
        plan: DirectionPlan,
        population: Population,
        channel: ArrayChannel,
        recorder: Recorder,
        buffers: Buffers,
    ) -> None:
        super().__init__(plan, population, channel, recorder, buffers)
        assert self.scheduler.beams
        scenario, self._beams = plan.scenario, self.scheduler.beams
        self._sent, self.link.planned_sinr = self._beams.sent, self._beams.planned_sinr
        self._streams = channel.streams.reshape(scenario.seats, -1)
        self._reports = Reports(scenario, like=self._streams)
        self._frame, self._period_ttis = scenario.link.frame, scenario.report_period_ttis
        self._most_beams, self.sinr = channel.model.arrays.beams, self._beams.planned_sinr
        self.parts.append(self._reports)

    def _inform(self, tti: int, seats: Structs, for_everyone: bool) -> None:
        measured = self._channel.update(tti * self._tti_ns, seats, self._population.is_taken)
        feedback, has_news = self.link.feedback(tti, seats, measured), self._reports.may_change(tti)
        known = self._reports.known(tti, self._streams, len(seats))
        if has_news:
            self._beams.learn_streams(len(seats), known.reshape(self._channel.streams.shape), feedback.sinr)
        self.scheduler.open(tti, seats, self.buffers.demand, self._beams.by_subband(feedback))

    def _transmit(self, tti: int, seats: Structs) -> Floats:
        link, beams = self.link, self._beams
        beams.finish(seats, self.buffers.demand)
        link.complete(seats, self._sent)
        beams.aim(len(seats))
        if link.share:
            next_sending = next(later for later in itertools.count(tti + 1) if self._frame.share(later))
            is_before_report = next_sending // self._period_ttis > tti // self._period_ttis
            self.sinr = self._channel.receive(beams.aims, is_before_report)
        return link.transmit(tti, seats, self._sent, self.sinr)

    def _places(self, columns: Integers) -> Columns:
        return dict(zip(("subband", "beam"), np.divmod(columns, self._most_beams), strict=True))
