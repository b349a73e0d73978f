"""What both searches do with a set of users: rate it, give it, and ask the policy again."""

from noma_des.compiled.kernel import Struct, inline, subroutine
from noma_des.link.fixed_rates import expected_efficiency
from noma_des.link.rates import uplink_sinr
from noma_des.scheduling.allocation import NO_FAULT, ask
from noma_des.scheduling.domains import Domain, add_rate


@inline
def has_one_order(phy: Struct) -> bool:
    """Whole blocks can be removed only if all subbands agree, so the TTI's first priorities set the order."""
    return bool(phy.has_block_errors or phy.is_nr or phy.by_mean)


@inline
def rate(domain: Domain, subband: int, grant: Struct) -> bool:
    """Fill in a set that is in order. One in which someone has no rate is no candidate, and gives False."""
    phy = domain.phy[0]
    for member in range(grant.count):
        grant.shares[member] = 1.0
    for member in range(grant.count):
        lane = grant.users[member]
        sinr = domain.boost[lane] * uplink_sinr(phy, domain.sinr[subband], grant, member)
        grant.rates_bps[member] = phy.subband_hz * expected_efficiency(phy, domain.users[lane], sinr)
        if not grant.rates_bps[member]:
            return False
    return True


@inline
def copy(grant: Struct, to: Struct) -> None:
    to.count, to.score = grant.count, grant.score
    for member in range(grant.count):
        to.users[member], to.shares[member] = grant.users[member], grant.shares[member]
        to.rates_bps[member] = grant.rates_bps[member]


@inline
def give(domain: Domain, grant: Struct, sign: float) -> None:
    for member in range(grant.count):
        add_rate(domain.rules[0], domain.users[grant.users[member]], sign * grant.rates_bps[member])


@subroutine
def ask_all(policy: int, domain: Domain) -> int:
    rules = domain.rules[0]
    for user in domain.users:
        user.targets_met = rules.below_target == 0
        if not ask(policy, rules, user):
            return int(user.lane)
    return NO_FAULT


@inline
def ask_again(policy: int, domain: Domain, grant: Struct) -> int:
    """About the users whom this grant affects."""
    rules = domain.rules[0]
    if domain.users[0].targets_met != (rules.below_target == 0):
        return ask_all(policy, domain)
    for member in range(grant.count):
        if not ask(policy, rules, domain.users[grant.users[member]]):
            return int(grant.users[member])
    return NO_FAULT
