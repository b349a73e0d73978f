"""The built-in policies. Equation numbers are the paper's.

Each gives one user's priority c, and perhaps its weight w; a set scores sum(c rate) * sum(w).
"""

import math

from noma_des.compiled.kernel import inline
from noma_des.scheduling.domains import COVERED
from noma_des.scheduling.on_time import PRECEDENCE, on_time
from noma_des.scheduling.policy import policy
from noma_des.scheduling.round_robin import RoundRobin
from noma_des.scheduling.scheduler import Policy
from noma_des.scheduling.views import User


@inline
def divisor(rate_bps: float, bandwidth_hz: float) -> float:
    """A rate to divide by: at least 1 bit/s in a band of 10 MHz, and in proportion in any other."""
    return max(rate_bps, bandwidth_hz / 10e6)


@inline
def shortfall_bps(user: User) -> float:
    """W: Eq. 11, and Eq. 31 for a user with a service rate."""
    return user.target_bps - user.granted_bps


@policy
def pf_noma(user: User) -> float:
    """Proportional fair (Eq. 6)."""
    return 1 / divisor(user.average_bps, user.bandwidth_hz)


@policy
def pf_noma_modified(user: User) -> float:
    """Proportional fair, counting this TTI's grants too."""
    return 1 / divisor(user.average_bps + user.granted_bps, user.bandwidth_hz)


@policy
def wnopf(user: User) -> tuple[float, float]:
    """Proportional fair, times the set's summed shortfall (Eqs. 9 and 10)."""
    if user.first_tti:
        return 1 / divisor(user.granted_bps, user.bandwidth_hz), 0.0  # Eq. 30
    return 1 / divisor(user.average_bps, user.bandwidth_hz), shortfall_bps(user)


@policy
def j_wnopf(user: User) -> float:
    """Proportional fair, each user weighted by its own shortfall (Eq. 27; Eq. 28 without NOMA)."""
    if user.first_tti:
        return 1 / divisor(user.granted_bps, user.bandwidth_hz)  # Eq. 30
    if user.targets_met:
        return 1 / divisor(user.average_bps, user.bandwidth_hz)  # Eq. 27 would now prefer the worst channel
    return shortfall_bps(user) / divisor(user.average_bps, user.bandwidth_hz)


@policy(passes=3)
def slot_fair(user: User, alpha: float = 6.5) -> float:
    """Alpha-fair within each TTI: 0 is max-rate, and more is fairer. Service rates come first."""
    # A little of the average makes users take turns where there are too few subbands for all.
    rate_bps = user.granted_bps + 0.05 * user.average_bps
    priority: float = (1 + rate_bps / (0.1 * user.subband_hz)) ** -alpha
    if user.service_rate_bps:
        met = user.granted_bps / user.target_bps
        # Fading out from 100% to 120% keeps priorities close enough for users to share subbands.
        fade_out = min(max((1.2 - met) / 0.2, 0.0), 1.0)
        precedence = 100 * user.bandwidth_hz / user.service_rate_bps * fade_out
        priority += precedence * ((2 + met) / 3) ** -alpha
    return priority


@policy
def max_rate(user: User) -> float:
    """The most throughput, whoever gets it."""
    return 1.0


@policy
def m_lwdf(user: User, miss_probability: float = 0.05) -> float:
    """Proportional fair, times the head-of-line delay for real-time users."""
    if user.delay_budget_s == math.inf:
        return 1 / divisor(user.average_bps, user.bandwidth_hz)
    lateness = user.head_of_line_delay_s / user.delay_budget_s
    return -math.log10(miss_probability) * lateness / divisor(user.average_bps, user.bandwidth_hz)


@policy
def exp_pf(user: User, miss_probability: float = 0.05) -> float:
    """Proportional fair, rising exponentially for real-time users who are later than the others."""
    if user.delay_budget_s == math.inf:
        return 1 / divisor(user.average_bps, user.bandwidth_hz)
    strictness = -math.log10(miss_probability)
    own, mean = strictness * user.head_of_line_delay_s / user.delay_budget_s, strictness * user.mean_lateness
    return math.exp((own - mean) / (1 + math.sqrt(mean))) / divisor(user.average_bps, user.bandwidth_hz)


@policy
def least_slack(user: User) -> float:
    """The frame that is due first, unless it is hopeless, and proportional fair with what is left."""
    efficiency = math.log2(1 + user.mean_snr)
    left_bps = 8 * user.urgent_bytes / user.tti_s  # the rate that would finish the frame in this TTI
    if user.delay_budget_s < math.inf and user.granted_bps < left_bps * COVERED:
        slack_ttis = (user.delay_budget_s - user.head_of_line_delay_s + 1e-9) // user.tti_s
        if left_bps <= slack_ttis * efficiency * user.bandwidth_hz:
            return PRECEDENCE / (efficiency * slack_ttis)
    return divisor(0.0, user.bandwidth_hz) / divisor(user.average_bps, user.bandwidth_hz)  # at most 1


without_noma = policy(noma=False)

POLICIES: dict[str, Policy] = {
    "pf-oma": without_noma(pf_noma.function),  # Eq. 5
    "wopf": without_noma(j_wnopf.function),
    "pf-noma": pf_noma,
    "pf-noma-modified": pf_noma_modified,
    "wnopf": wnopf,
    "j-wnopf": j_wnopf,
    "slot-fair": slot_fair,
    "on-time": on_time,  # type: ignore[has-type]
    "least-slack": least_slack,
    "round-robin": RoundRobin(noma=True),
    "round-robin-oma": RoundRobin(noma=False),
    "max-rate": max_rate,
    "max-rate-oma": without_noma(max_rate.function),
    "m-lwdf": m_lwdf,
    "m-lwdf-oma": without_noma(m_lwdf.function),
    "exp-pf": exp_pf,
    "exp-pf-oma": without_noma(exp_pf.function),
}
