"""Time-division duplex: whose TTI it is, and when an answer can come."""

import itertools

import numpy as np
from numpy.typing import NDArray


class TddFrame:
    """A pattern of D (downlink), S (special) and U (uplink) TTIs, which repeats from TTI 0 on."""

    def __init__(self, pattern: str, special_share: float = 1.0, special_answers: bool = False) -> None:
        is_paired = set(pattern) == {"D"}  # the uplink then has a band of its own
        kinds = {"D": (1.0, is_paired), "S": (special_share, special_answers), "U": (0.0, True)}
        ttis = [kinds[letter] for letter in pattern]
        # Only the shortest period is kept, so that nothing can depend on how the slots were written.
        period = next(n for n in range(1, len(ttis) + 1) if ttis[n:] + ttis[:n] == ttis)
        self.shares = [share for share, _ in ttis[:period]]
        self.carries_feedback = [answers for _, answers in ttis[:period]]
        self.is_steady = self.shares == [1]

    def share(self, tti: int) -> float:
        """The part of this TTI in which the downlink sends."""
        return self.shares[tti % len(self.shares)]

    def sends_in(self, ttis: NDArray[np.int64]) -> NDArray[np.bool_]:
        return np.array(self.shares)[ttis % len(self.shares)] > 0

    def last_sending(self, ttis: int) -> int:
        """The last of so many TTIs in which the downlink sends, or else the very last."""
        return next((tti for tti in range(ttis - 1, -1, -1) if self.share(tti)), ttis - 1)

    @property
    def longest_pause_ttis(self) -> int:
        """Of the downlink."""
        return max(
            (len([*run]) for sends, run in itertools.groupby(2 * self.shares, bool) if not sends), default=0
        )

    @property
    def of_uplink(self) -> "TddFrame":
        """The frame whose `shares` are the uplink's: the TTIs that are U, or a band of its own."""
        return TddFrame("".join("U" if share else "D" for share in self.shares) if 0 in self.shares else "D")

    def round_trip_ttis(self, least_ttis: int) -> int:
        """In whole periods, so that a repeat finds the same kind of TTI as its block did."""
        return -(-least_ttis // len(self.shares)) * len(self.shares)

    def feedback_tti(self, tti: int, least_k1: int) -> int:
        """In which a user answers what it received in `tti`. Some TTI must carry feedback."""
        period = len(self.shares)
        return next(n for n in itertools.count(tti + least_k1) if self.carries_feedback[n % period])

    def answer_lags(self, least_k1: int, lead_ttis: int) -> list[int]:
        """For each TTI of the period: how far back the latest TTI lies whose answer its scheduler knows."""
        return [
            next(
                lag for lag in itertools.count(1) if self.feedback_tti(tti - lag, least_k1) + lead_ttis < tti
            )
            for tti in range(len(self.shares))
        ]

    def repeat_ttis(self, lags: list[int]) -> list[int]:
        """For each TTI of the period: how much later its blocks can be repeated, given such `lags`."""
        return [
            next(n for n in itertools.count(1) if self.share(tti + n) and n >= lags[(tti + n) % len(lags)])
            for tti in range(max(len(self.shares), len(lags)))
        ]

    def granted_tti(self, heard_tti: int, k2: int, lead_ttis: int) -> int:
        """The first uplink TTI that can be granted in answer to what the base station heard in one."""
        grant = next(n for n in itertools.count(heard_tti + 1 + lead_ttis) if self.share(n))
        return next(n for n in itertools.count(grant + k2) if not self.share(n) or 0 not in self.shares)

    def grant_lags(self, k2: int, lead_ttis: int) -> list[int]:
        """For each TTI of the period: how far back the latest TTI lies that its uplink grants can answer."""
        return [
            next(lag for lag in itertools.count(1) if self.granted_tti(tti - lag, k2, lead_ttis) <= tti)
            for tti in range(len(self.shares))
        ]
