"""Random numbers, from a stream of four words that belongs to one run.

NumPy's generators take microseconds to seed and cannot be made in compiled code, and a run can be shorter than that.
The generator is Blackman and Vigna's xoshiro256++, seeded through SplitMix64's mixing function. The shifts and the
multipliers are those of these two algorithms.
"""

from __future__ import annotations

import math

import numpy as np

from epiforge.runtime.compiled.kernel import Block, called, inlined
from epiforge.runtime.compiled.primitives import floor

STREAM_WORDS = 4
_GOLDEN_GAMMA = np.uint64(0x9E3779B97F4A7C15)
_FIRST_MULTIPLIER = np.uint64(0xBF58476D1CE4E5B9)
_SECOND_MULTIPLIER = np.uint64(0x94D049BB133111EB)
_MIN_REJECTION_MEAN = 10.0  # Hörmann's method is valid from this mean upwards
_MIN_STIRLING_COUNT = 30.0  # from here, the terms of the series that are left out come to less than 1e-10


@inlined
def _rotated_left(word: np.uint64, bits: int) -> np.uint64:
    return (word << np.uint64(bits)) | (word >> np.uint64(64 - bits))


@inlined
def start_stream(stream: Block, key: Block, run: int) -> None:
    """Seeds the stream from a key of as many words, and from the number of the run."""
    for k in range(STREAM_WORDS):
        word = key[k] + _GOLDEN_GAMMA * np.uint64(run)
        word = (word ^ (word >> np.uint64(30))) * _FIRST_MULTIPLIER
        word = (word ^ (word >> np.uint64(27))) * _SECOND_MULTIPLIER
        stream[k] = word ^ (word >> np.uint64(31))


@inlined
def uniform(stream: Block) -> float:
    """A draw that lies strictly between 0 and 1."""
    s0 = stream[0]
    s1 = stream[1]
    word = _rotated_left(s0 + stream[3], 23) + s0
    s2 = stream[2] ^ s0
    s3 = stream[3] ^ s1
    stream[0] = s0 ^ s3
    stream[1] = s1 ^ s2
    stream[2] = s2 ^ (s1 << np.uint64(17))
    stream[3] = _rotated_left(s3, 45)
    # The top 52 bits choose one of 2^52 equal intervals, and the draw is its middle.
    return (float(np.int64(word >> np.uint64(12))) + 0.5) * 2.0**-52


@inlined
def exponential(stream: Block) -> float:
    return -math.log(uniform(stream))


@called
def poisson(stream: Block, mean: float) -> float:
    """A Poisson draw: by inversion for a small mean, else by Hörmann's transformed rejection with squeeze (PTRS, 1993).

    In the second method, a, b, u, v and the numbers are the paper's.
    """
    if not mean >= _MIN_REJECTION_MEAN:
        left = uniform(stream)
        count = 0.0
        chance = math.exp(-mean)
        while left > chance > 0.0:
            left -= chance
            count += 1.0
            chance *= mean / count
        return count
    b = 0.931 + 2.53 * math.sqrt(mean)
    a = -0.059 + 0.02483 * b
    while True:
        u = uniform(stream) - 0.5
        v = uniform(stream)
        edge = 0.5 - abs(u)
        count = float(floor((2.0 * a / edge + b) * u + mean + 0.43))
        if edge >= 0.07 and v <= 0.9277 - 3.6224 / (b - 2.0):  # the squeeze, which needs no logarithm
            return count
        if count >= 0.0 and (edge >= 0.013 or v <= edge):
            height = v * (1.1239 + 1.1328 / (b - 3.4)) / (a / (edge * edge) + b)
            if math.log(height) <= _log_poisson_chance(count, mean):
                return count


@inlined
def _log_poisson_chance(count: float, mean: float) -> float:
    if count < _MIN_STIRLING_COUNT:
        return count * math.log(mean) - mean - math.lgamma(count + 1.0)
    # Stirling's series, arranged so that the large terms cancel exactly.
    series = (1.0 / 12.0 - 1.0 / (360.0 * count * count)) / count
    return count * math.log1p((mean - count) / count) + (count - mean) - 0.5 * math.log(2.0 * math.pi * count) - series
