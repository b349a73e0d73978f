"""The base station: the process that wakes in each TTI and schedules."""

from collections.abc import Callable

import numpy as np

from noma_des.assembly.plan import Plan
from noma_des.core.environment import Environment, Steps
from noma_des.eventlog.writing import EventLog
from noma_des.link.reports import Reports
from noma_des.radio.channel import ModelChannel, ReplayedChannel
from noma_des.simulation.transmission import BlockTransmission, IdealTransmission, RatelessTransmission
from noma_des.traffic.buffers import Buffers

CHECKPOINT_TTIS = 100


class BaseStation:
    def __init__(
        self, env: Environment, plan: Plan, channel: ModelChannel | ReplayedChannel, log: EventLog
    ) -> None:
        self._env, self._scenario, self._channel, self._log = env, plan.scenario, channel, log
        self.scheduler = plan.new_scheduler()
        self.buffers = Buffers(env, plan.scenario, log)
        self._reports = Reports(plan.scenario)
        transmission = IdealTransmission if self._reports.are_exact else RatelessTransmission
        if plan.scenario.link.block_errors:
            transmission = BlockTransmission
        self._link = transmission(plan.scenario, self.scheduler, self.buffers)

    def run(self, ttis: int, progress: Callable[[int, int], None] | None) -> Steps:
        env, scheduler, buffers, link = self._env, self.scheduler, self.buffers, self._link
        tti_ns, logs_grants = self._scenario.tti_ns, self._scenario.log.grants
        yield env.last_after(0)
        for tti in range(ttis):
            now_ns = tti * tti_ns
            buffers.admit(now_ns)
            sinr = self._channel.at(now_ns)
            self.known_sinr = self._reports.known(tti, sinr)
            backlog_bits = link.prepare(tti, self.known_sinr)
            granted_bps = scheduler.schedule(tti, self.known_sinr, backlog_bits, buffers.head_of_line_s)
            self.delivered_bps = link.transmit(tti, now_ns, granted_bps, sinr)
            subbands_used = scheduler.learn(self.delivered_bps)

            if logs_grants or tti == ttis - 1:
                self._log_grants(tti)
            self._log_tti(tti, self.delivered_bps, subbands_used)
            if tti % CHECKPOINT_TTIS == 0 or tti == ttis - 1:
                self._checkpoint(tti)
                if progress:
                    progress(tti + 1, ttis)
            yield env.last_after(tti_ns)  # so that whatever happens at a TTI's start comes before it
        buffers.finish(ttis * tti_ns)

    def _log_tti(self, tti: int, rate_bps: np.ndarray, subbands_used: int) -> None:
        buffers = self.buffers
        extra: dict[str, object] = {"link": self._link.counts} if self._link.counts else {}
        departures_are_due = buffers.has_packets and buffers.close_tti(tti)
        if buffers.has_packets:
            extra["queued_bytes"] = buffers.queued_bytes
        self._log.emit("tti", tti=tti, rate_bps=rate_bps, subbands_used=subbands_used, **extra)
        if departures_are_due:
            buffers.log_departures()

    def _log_grants(self, tti: int) -> None:
        grants = self.scheduler.grants
        is_member = np.arange(grants["users"].shape[1]) < grants["count"][:, None]
        self._log.emit(
            "grants",
            tti=tti,
            subband=np.repeat(np.arange(len(grants)), grants["count"]),
            user=grants["users"][is_member],
            power_share=grants["shares"][is_member],
            rate_bps=grants["rates_bps"][is_member],
        )

    def _checkpoint(self, tti: int) -> None:
        if isinstance(self._channel, ModelChannel):
            users = self._scenario.user_count
            x_m, y_m = self._channel.position_m[:, :users]
            self._log.emit(
                "positions", tti=tti, x_m=x_m, y_m=y_m, mean_snr=self._channel.mean_sinr[0, :users]
            )
        self._log.flush()
