"""Which rank should hold which point."""

import heapq

import numpy as np

from fe2fft.tensors import Array

LEAST_GAIN = 0.02
"""A smaller share of the slowest rank's time is within the noise of the measured costs."""
BYTES_A_SECOND = 2e8
"""A cautious rate for packing and sending state."""
MOST_POINTS = 2
"""No rank takes more than this many times an even share, which bounds its memory."""


def deal(points: int, ranks: int) -> Array:
    """The first owner of each point: neighbours, which cost alike, go to different ranks.

    Each hand is turned by a random number of seats, or else a rank might get the same corner of
    every element.
    """
    hand, seat = np.divmod(np.arange(points), ranks)
    turns = np.random.default_rng(0).integers(ranks, size=points // ranks + 1)
    return (seat + turns[hand]) % ranks


def rebalance(owner: Array, cost: Array, nbytes: Array, ranks: int) -> Array:
    """New owners that even out `cost` (seconds a step) by few moves; `owner` if that does not pay.

    Ranks above the mean shed their dearest points that fit into their excess. These go, dearest
    first, each to the rank that has least to do.
    """
    before = np.bincount(owner, cost, ranks)
    if before.max() <= (1 + LEAST_GAIN) * before.mean():
        return owner
    shed = _shed(owner, cost, before - before.mean())
    load = before - np.bincount(owner[shed], cost[shed], ranks)
    room = MOST_POINTS * -(-len(owner) // ranks) - np.bincount(np.delete(owner, shed), None, ranks)
    queue = [(load[rank], rank) for rank in range(ranks) if room[rank] > 0]
    heapq.heapify(queue)
    new = owner.copy()
    for point in shed:
        busy, rank = heapq.heappop(queue)
        new[point] = rank
        room[rank] -= 1
        if room[rank]:
            heapq.heappush(queue, (busy + cost[point], rank))

    moved = new != owner
    traffic = sum(np.bincount(ends[moved], nbytes[moved], ranks) for ends in (owner, new))
    gain = before.max() - np.bincount(new, cost, ranks).max()
    return new if gain > max(LEAST_GAIN * before.max(), np.max(traffic) / BYTES_A_SECOND) else owner


def _shed(owner: Array, cost: Array, excess: Array) -> Array:
    """The points to give away, dearest first. One may overshoot the excess by half its cost."""
    order = np.argsort(-cost, kind="stable")
    order = order[(excess[owner[order]] > 0) & (cost[order] > 0)]
    left = excess.tolist()
    shed = []
    for point, rank, seconds in zip(
        order, owner[order].tolist(), cost[order].tolist(), strict=True
    ):
        if seconds < 2 * left[rank]:
            left[rank] -= seconds
            shed.append(point)
    return np.array(shed, dtype=int)
