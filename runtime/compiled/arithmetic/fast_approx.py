"""Rough arithmetic on the bits of floats or lanes, for step-size control, which needs speed and little accuracy.

All rest on Mitchell's approximation of the logarithm. A positive normal double is x = 2^e (1 + f), with 0 <= f < 1.
Its bits, read as an integer, are 2^52 (e + 1023 + f). And f is close to log2(1 + f): it is too small by 0.087 at most.
So the bits are nearly a linear function of log2(x).
"""

from __future__ import annotations

from epiforge.runtime.compiled.arithmetic.simd_and_dual import (
    EXPONENT_BIAS,
    FRACTION_BITS,
    Number,
    call_llvm_math,
    constant,
    integer_type_like,
)
from epiforge.runtime.compiled.arithmetic.vector_ops import instruction
from epiforge.runtime.compiled.jit.extension import Builder

# Subtracting from twice the bits of 1.0, which is 0x7FE0000000000000, negates the logarithm. That result is up to 12.5%
# too large. This constant is smaller by 0.101 * 2^52, which centres the error on 0.
_RECIPROCAL_BITS = 0x7FDE623822FC16E6


@instruction(lambda x: x)
def rough_log2(builder: Builder, x: Number) -> Number:
    """log2|x| to within 0.09, for a normal number. It is finite for every x: -1023 for 0, and 1024 for infinity."""
    bits = builder.bitcast(call_llvm_math(builder, "fabs", x), integer_type_like(x))
    biased = builder.fmul(builder.sitofp(bits, x.type), constant(x.type, 2.0**-FRACTION_BITS))
    return builder.fsub(biased, constant(x.type, float(EXPONENT_BIAS)))


@instruction(lambda x: x)
def rough_exp2(builder: Builder, x: Number) -> Number:
    """2^x, up to 6.2% too large, for x from -1022 to 1023. It is the inverse of `rough_log2`."""
    biased = builder.fadd(x, constant(x.type, float(EXPONENT_BIAS)))
    bits = builder.fmul(biased, constant(x.type, 2.0**FRACTION_BITS))
    return builder.bitcast(builder.fptosi(bits, integer_type_like(x)), x.type)


@instruction(lambda x: x)
def rough_reciprocal(builder: Builder, x: Number) -> Number:
    """1/x to within 6%, for a positive normal number, by one subtraction on its bits."""
    integers = integer_type_like(x)
    bits = builder.sub(constant(integers, _RECIPROCAL_BITS), builder.bitcast(x, integers))
    return builder.bitcast(bits, x.type)
