"""Random numbers, from a stream of four words that belongs to one run.

NumPy's generators take microseconds to seed and cannot be made in compiled code, and a run can be shorter than that.
The generator is Blackman and Vigna's xoshiro256++, seeded through SplitMix64's mixing function.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from epiforge.runtime.compiled.kernel import Block, called, inlined
from epiforge.runtime.compiled.primitives import floor

STREAM = 4
_GOLDEN, _MIX_1, _MIX_2 = map(np.uint64, (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB))
_SMALL_MEAN = 10.0


@inlined
def _rotated(word: Any, bits: int) -> Any:
    return (word << np.uint64(bits)) | (word >> np.uint64(64 - bits))


@inlined
def start_stream(stream: Block, key: Block, run: int) -> None:
    for k in range(STREAM):
        word = key[k] + _GOLDEN * np.uint64(run)
        word = (word ^ (word >> np.uint64(30))) * _MIX_1
        word = (word ^ (word >> np.uint64(27))) * _MIX_2
        stream[k] = word ^ (word >> np.uint64(31))


@inlined
def uniform(stream: Block) -> float:
    """Strictly between 0 and 1."""
    a, b, c, d = stream[0], stream[1], stream[2] ^ stream[0], stream[3] ^ stream[1]
    word = _rotated(a + stream[3], 23) + a
    stream[0], stream[1], stream[2], stream[3] = a ^ d, b ^ c, c ^ (b << np.uint64(17)), _rotated(d, 45)
    return (float(np.int64(word >> np.uint64(12))) + 0.5) * 2.0**-52


@inlined
def exponential(stream: Block) -> float:
    return -math.log(uniform(stream))


@called
def poisson(stream: Block, mean: float) -> float:
    """By inversion for a small mean, else by Hörmann's transformed rejection with squeeze (PTRS, 1993)."""
    if not mean >= _SMALL_MEAN:
        left, count, chance = uniform(stream), 0.0, math.exp(-mean)
        while left > chance > 0.0:
            left, count = left - chance, count + 1.0
            chance *= mean / count
        return count
    b = 0.931 + 2.53 * math.sqrt(mean)
    a = -0.059 + 0.02483 * b
    while True:
        u, v = uniform(stream) - 0.5, uniform(stream)
        edge = 0.5 - abs(u)
        count = float(floor((2.0 * a / edge + b) * u + mean + 0.43))
        if edge >= 0.07 and v <= 0.9277 - 3.6224 / (b - 2.0):
            return count
        if count >= 0.0 and (edge >= 0.013 or v <= edge):
            height = v * (1.1239 + 1.1328 / (b - 3.4)) / (a / (edge * edge) + b)
            if math.log(height) <= _log_chance(count, mean):
                return count


@inlined
def _log_chance(count: float, mean: float) -> float:
    if count < 30.0:
        return count * math.log(mean) - mean - math.lgamma(count + 1.0)
    # Stirling's series, arranged so that the large terms cancel exactly.
    series = (1.0 / 12.0 - 1.0 / (360.0 * count * count)) / count
    return count * math.log1p((mean - count) / count) + (count - mean) - 0.5 * math.log(2.0 * math.pi * count) - series
