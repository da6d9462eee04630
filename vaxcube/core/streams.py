"""Random streams: one for each seed, replicate and stream id.

A stream is an SFC64 generator (Doty-Humphrey; 256 bits of state). Its first state is one block
of Philox4x64-10 (Salmon et al. 2011), whose key comes from the seed through `SeedSequence` and
whose counter is (replicate, stream_id, index, 0). No cell enters it, so cells have common
random numbers.
Both generators give numpy's output bit for bit; they are written out here because opening
one of numpy's costs as much as a small trial.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import uint64
from numba.extending import intrinsic, overload
from numpy.typing import NDArray

from vaxcube.core.jit import allocating, inlined, kernel

Stream = NDArray[np.uint64]
U = np.uint64
Key = tuple[np.uint64, np.uint64]

_MULTIPLIERS = (U(0xD2E7470EE14C6C93), U(0xCA5A826395121157))
_KEY_STEPS = (U(0x9E3779B97F4A7C15), U(0xBB67AE8584CAA73B))


class Seed(NamedTuple):
    """All that a trial's random numbers depend on."""

    key: Key
    replicate: int


class Seeds(NamedTuple):
    """The seeds of a batch of trials."""

    key: Key
    replicates: NDArray[np.int64]


@inlined
def seed_of(seeds: Seeds, trial: int) -> Seed:
    return Seed(seeds.key, int(seeds.replicates[trial]))


@lru_cache(maxsize=64)
def philox_key(seed: int) -> Key:
    first, second = np.random.SeedSequence(seed).generate_state(2, np.uint64)
    return U(first), U(second)


def high_product(a: np.uint64, b: np.uint64) -> np.uint64:
    """The upper half of a 128-bit product."""
    return np.uint64(int(a) * int(b) >> 64)


@intrinsic
def _multiply_high(typing_context: Any, a: Any, b: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(*(builder.zext(argument, wide) for argument in arguments))
        return builder.trunc(builder.lshr(product, wide(64)), ir.IntType(64))

    return uint64(uint64, uint64), generate


@overload(high_product, strict=False)
def _compiled_high_product(a: Any, b: Any) -> Any:
    return lambda a, b: _multiply_high(a, b)


@inlined
def reopen(stream: Stream, seed: Seed, stream_id: int, index: int) -> None:
    """Reset a stream to the one with this id. `index` tells apart several with the same id."""
    a, b, c, d = U(seed.replicate), U(stream_id), U(index), U(0)
    key_0, key_1 = seed.key[0], seed.key[1]
    for _ in range(10):
        a, b, c, d = (
            high_product(_MULTIPLIERS[1], c) ^ b ^ key_0,
            _MULTIPLIERS[1] * c,
            high_product(_MULTIPLIERS[0], a) ^ d ^ key_1,
            _MULTIPLIERS[0] * a,
        )
        key_0 += _KEY_STEPS[0]
        key_1 += _KEY_STEPS[1]
    stream[0], stream[1], stream[2], stream[3] = a, b, c, d


@allocating
def open_stream(seed: Seed, stream_id: int, index: int) -> Stream:
    stream = np.empty(4, np.uint64)
    reopen(stream, seed, stream_id, index)
    return stream


@kernel
def new_stream(seed: Seed, stream_id: int) -> Stream:
    """`open_stream` for Python, where the arithmetic would warn of overflow."""
    return open_stream(seed, stream_id, 0)


@inlined
def next_bits(stream: Stream) -> np.uint64:
    a, b, c, counter = stream[0], stream[1], stream[2], stream[3]
    bits = a + b + counter
    stream[0] = b ^ (b >> U(11))
    stream[1] = c + (c << U(3))
    stream[2] = ((c << U(24)) | (c >> U(40))) + bits
    stream[3] = counter + U(1)
    return bits


@inlined
def fraction(bits: np.uint64) -> float:
    """A uniform variate from the upper 52 bits. It is never 0 or 1, so its logarithm is finite."""
    return (float(np.int64(bits >> U(12))) + 0.5) * 2.0**-52


@inlined
def uniform(stream: Stream) -> float:
    return fraction(next_bits(stream))
