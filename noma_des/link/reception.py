"""What receivers make of a TTI's grants on the true channel."""

from noma_des.compiled.kernel import Floats, Record, Records, inline, kernel
from noma_des.link.rates import information, layer_sinr, share_between

ROUNDING = 1 + 1e-9  # a rate chosen for exactly this SINR must decode


@kernel
def receive(
    link: Record, grants: Records, sinr: Floats, luck: Floats, sent_bps: Floats, heard_bps: Floats
) -> tuple[int, int]:
    """Sum, for each user, the rate sent to it and the information that it gathered.

    `luck` scales each user's SINR in this TTI, which stands for the spread of a real decoder.
    Returns how many receivers ran SIC on a subband, and how many of those failed.
    """
    attempts = failures = 0
    for user in range(len(luck)):
        sent_bps[user] = heard_bps[user] = 0.0
    for subband, grant in enumerate(grants):
        for member in range(grant.count):
            user = grant.users[member]
            # SIC peels layers off from the weakest user's on, and stops at the first that it cannot decode.
            layer = grant.count - 1
            attempts += layer > member
            while layer > member:
                heard = _heard_bps(link, grant, layer, layer, sinr[subband, user], luck[user])
                if heard * ROUNDING < grant.rates_bps[layer]:
                    failures += 1
                    break
                layer -= 1
            sent_bps[user] += grant.rates_bps[member]
            heard_bps[user] += _heard_bps(link, grant, member, layer, sinr[subband, user], luck[user])
    return attempts, failures


@inline
def _heard_bps(link: Record, grant: Record, layer: int, last_left: int, sinr: float, luck: float) -> float:
    """Of one layer, when SIC has removed those after `last_left`."""
    left = share_between(grant, 0, layer) + share_between(grant, layer + 1, last_left + 1)
    removed = share_between(grant, last_left + 1, grant.count)
    own_sinr = layer_sinr(sinr, grant.shares[layer], left, removed, link.residual)
    return float(link.subband_hz * information(link, luck * own_sinr))
