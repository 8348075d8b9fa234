"""Arithmetic on the bits of floats, for step-size control, which needs speed and little accuracy."""

from __future__ import annotations

from epiforge.runtime.compiled.arithmetic.simd_and_dual import Builder, Value, filled, intrinsic_call
from epiforge.runtime.compiled.arithmetic.vector_ops import instruction, integers_like


@instruction(lambda x: x)
def rough_log2(builder: Builder, x: Value) -> Value:
    """log2 of a positive number to within 0.09, read off its bits."""
    bits = builder.sitofp(builder.bitcast(intrinsic_call(builder, "fabs", x), integers_like(x)), x.type)
    return builder.fsub(builder.fmul(bits, filled(x.type, 2.0**-52)), filled(x.type, 1023.0))


@instruction(lambda x: x)
def rough_exp2(builder: Builder, x: Value) -> Value:
    """The inverse of rough_log2."""
    bits = builder.fmul(builder.fadd(x, filled(x.type, 1023.0)), filled(x.type, 2.0**52))
    return builder.bitcast(builder.fptosi(bits, integers_like(x)), x.type)


@instruction(lambda x: x)
def rough_reciprocal(builder: Builder, x: Value) -> Value:
    """1/x to within 6%, for a positive normal number, by one subtraction on its bits."""
    kind = integers_like(x)
    return builder.bitcast(builder.sub(filled(kind, 0x7FDE623822FC16E6), builder.bitcast(x, kind)), x.type)
