"""The uplink, slowly and obviously. A set lists its users in the order in which they are decoded."""

import itertools
import math

import numpy as np

from support.twin import EFFICIENCY, priorities


def uplink_of(*groups, uplink=(), **settings):
    """A scenario whose users all send, and whose scheduler knows their queues."""
    users = [{"direction": "up"} | group for group in groups]
    return {"users": users, "uplink": {"knows_queues": True} | dict(uplink)} | settings


def bits_of(order, snr, link):
    efficiency, residual = EFFICIENCY[link.get("rate_model", "shannon")], link.get("sic_residual", 0)
    powers = [snr[user] for user in order]
    return [
        efficiency(power / (1 + residual * sum(powers[:place]) + sum(powers[place + 1 :])))
        for place, power in enumerate(powers)
    ]


def value_of(order, snr, c, link):
    """sum(c rate). A set in which someone has no rate is no candidate."""
    bits = bits_of(order, snr, link)
    return sum(c[user] * each for user, each in zip(order, bits, strict=True)) if all(bits) else -math.inf


def all_orders(users, most):
    return [order for size in range(1, most + 1) for order in itertools.permutations(users, size)]


def is_by_priority(order, c):
    return all(c[first] <= c[later] for first, later in itertools.pairwise(order))


def best_total(snr, c, limits, most):
    """The highest sum(c rate) of any TTI within the `limits` on each user's subbands."""
    best = {(0,) * len(limits): 0.0}  # by the numbers of subbands that the users have so far
    for gains in snr.T:
        values = {order: value_of(order, gains, c, {}) for order in all_orders(range(len(c)), most)}
        for (counts, total), (order, value) in itertools.product(list(best.items()), values.items()):
            more = tuple(count + (user in order) for user, count in enumerate(counts))
            if all(count <= limit for count, limit in zip(more, limits, strict=True)):
                best[more] = max(best.get(more, 0.0), total + value)
    return max(best.values())


class Twin:
    """One cell with full buffers, under one of the policies of `twin.priorities`. Rates are in bit/s."""

    def __init__(self, policy, averages, most, link, subband_hz, window_ttis):
        self.policy, self.averages, self.most, self.link = policy, np.array(averages, float), most, link
        self.subband_hz, self.window_ttis, self.target, self.tied_ttis = subband_hz, window_ttis, 0.0, 0

    def play(self, snr, limits):
        sets = self.in_turn(snr)
        if (self.counts(sets) > limits).any():
            sets, self.tied_ttis = self.greedily(snr, limits), self.tied_ttis + 1
        rates = self.rates(sets, snr)
        self.averages += (rates - self.averages) / self.window_ttis
        self.target = 1.5 * rates.mean()
        return rates

    def counts(self, sets):
        return np.array([sum(user in order for order in sets) for user in range(len(self.averages))])

    def rates(self, sets, snr):
        rates = np.zeros(len(snr))
        for order, gains in zip(sets, snr.T, strict=False):
            rates[list(order)] += self.subband_hz * np.array(bits_of(order, gains, self.link))
        return rates

    def ask(self, granted, may_grow):
        """Only those who may grow decide whether the targets are met."""
        is_met = not (granted < self.target)[may_grow].any()
        target = np.full(len(granted), 0.0 if is_met else self.target)
        return priorities(self.policy, self.averages, granted, target, False)

    def in_turn(self, snr):
        """Sets of three or more are tried in every order only where that by priority is proved the best."""
        sets, users = [], range(len(snr))
        for gains in snr.T:
            c, w = self.ask(self.rates(sets, snr), list(users))
            scores = {
                order: value_of(order, gains, c, self.link) * (1 if w is None else sum(w[list(order)]))
                for order in all_orders(users, self.most)
                if len(order) < 3 or not self.link or is_by_priority(order, c)
                if all(bits_of(order, gains, self.link))
            }
            sets.append(max(scores, key=scores.get, default=()))
        return sets

    def greedily(self, snr, limits):
        sets, rank = [()] * snr.shape[1], self.ask(np.zeros(len(snr)), limits > 0)[0]
        while True:
            may_grow, offers = self.counts(sets) < limits, []
            c, w = self.ask(self.rates(sets, snr), may_grow)
            for user, (subband, order) in itertools.product(np.flatnonzero(may_grow), enumerate(sets)):
                if user not in order and len(order) < self.most:
                    joined, gains = tuple(sorted((*order, user), key=rank.__getitem__)), snr[:, subband]
                    gain = value_of(joined, gains, c, self.link) - value_of(order, gains, c, self.link)
                    if gain > (0 if order else -math.inf):
                        offers.append((0 if w is None else gain * max(w[user], 0), gain, subband, joined))
            if not offers:
                return sets
            *_, subband, sets[subband] = max(offers)
