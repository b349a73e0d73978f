"""A video player's buffer. The player steers by it, and the analysis plays it again from the log."""

from dataclasses import dataclass

ROUNDING_S = 1e-9


@dataclass
class Playback:
    """The video that a player has received and played by `now_s`. Every length of video is in seconds."""

    clip_s: float  # infinite for a stream without end
    startup_buffer_s: float  # needed to start, and to resume after a stall
    progressive: bool  # whether a segment can play while it comes in
    now_s: float
    received_s: float = 0.0
    played_s: float = 0.0
    is_playing: bool = False
    started_s: float | None = None
    stalls: int = 0
    stalled_s: float = 0.0

    @property
    def buffered_s(self) -> float:
        return self.received_s - self.played_s

    def wait_until(self, time_s: float) -> None:
        self._advance(max(time_s - self.now_s, 0.0), 0.0)

    def download_until(self, time_s: float, length_s: float) -> None:
        """Let time pass while a segment of `length_s` comes in, which is complete at `time_s`."""
        if not self.progressive:
            self.wait_until(time_s)
        self._advance(max(time_s - self.now_s, 0.0) if self.progressive else 0.0, length_s)

    def _advance(self, elapsed_s: float, arriving_s: float) -> None:
        """Let time pass, while `arriving_s` of video comes in evenly; at once, if no time passes."""
        while True:
            inflow = arriving_s / elapsed_s if elapsed_s else 0.0
            if not elapsed_s:
                self.received_s, arriving_s = self.received_s + arriving_s, 0.0
            missing_s = min(self.startup_buffer_s, self.clip_s - self.played_s) - self.buffered_s
            if not self.is_playing and missing_s <= ROUNDING_S:
                self.is_playing = True
                self.started_s = self.now_s if self.started_s is None else self.started_s
            if not elapsed_s or self.played_s >= self.clip_s - ROUNDING_S:
                self.now_s += elapsed_s
                return
            if self.is_playing:
                lasts = self.buffered_s + arriving_s >= elapsed_s - ROUNDING_S
                step_s = elapsed_s if lasts else max(self.buffered_s, 0.0) / (1 - inflow)
                self.played_s += step_s
                if not lasts and self.played_s < self.clip_s - ROUNDING_S:
                    self.is_playing, self.stalls = False, self.stalls + 1
            else:
                step_s = missing_s / inflow if missing_s < arriving_s else elapsed_s
                self.stalled_s += step_s if self.started_s is not None else 0.0
            self.now_s, self.received_s = self.now_s + step_s, self.received_s + inflow * step_s
            elapsed_s, arriving_s = elapsed_s - step_s, arriving_s - inflow * step_s
