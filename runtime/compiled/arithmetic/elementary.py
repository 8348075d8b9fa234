"""exp, log, pow, sin, cos, tan and tanh, as LLVM code.

A float calls the C library. The library has no functions of lanes, so those are computed here, without branches, in
three steps: reduce the argument to a short range, sum a Taylor polynomial there, and undo the reduction. The results
are good to a few units in the last place. A rare argument, such as infinity, goes to the C library, lane by lane.

The reductions follow Cody and Waite, "Software Manual for the Elementary Functions" (1980).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from llvmlite import ir

from epiforge.runtime.compiled.arithmetic.simd_and_dual import (
    DOUBLE,
    EXPONENT_BIAS,
    FRACTION_BITS,
    INT32,
    INT64_VECTOR,
    MASK_BITS,
    MAY_FUSE,
    VECTOR,
    WIDTH,
    Condition,
    Integer,
    Number,
    call_llvm_math,
    constant,
)
from epiforge.runtime.compiled.jit.extension import Builder, call_by_name

_CPU_INSTRUCTIONS = ("sqrt", "floor", "rint", "fabs")  # these serve lanes as they do floats
_MISSING_FROM_LLVM = ("tan", "tanh")  # older releases of LLVM have no functions of their own for these

_LN2 = Fraction("0.693147180559945309417232121458176568075500134360255254120680")
_HALF_PI = Fraction("1.570796326794896619231321691639751442098584699687552910487472")
# Doubles of this size are 1 apart. So adding it rounds a number, and leaves the nearest integer in the low bits.
_ROUNDER = 1.5 * 2.0**FRACTION_BITS
_PART_BITS = 32  # of a double's 53, so that a part times an integer below 2^21 is exact

# Taylor coefficients, from the lowest power. On its range, the first term that each series leaves out is below 1e-17.
_EXP_TAIL = [1 / math.factorial(k) for k in range(2, 14)]
"""(exp(r) - 1 - r) / r^2 in powers of r, for |r| <= log(2)/2."""
_LOG_SERIES = [2 / k for k in range(1, 23, 2)]
"""2 artanh(s) / s in powers of s^2, for |s| <= 0.172."""
_SINE_SERIES = [(-1) ** k / math.factorial(2 * k + 1) for k in range(9)]
"""sin(r) / r in powers of r^2, for |r| <= pi/4."""
_COSINE_SERIES = [(-1) ** k / math.factorial(2 * k) for k in range(9)]
"""cos(r) in powers of r^2, for |r| <= pi/4."""

_MAX_EXP_ARGUMENT = 708.0  # beyond it on either side, the power of 2 may be no normal double
_EXP_UNDERFLOW = -746.0  # below it, exp rounds to 0
_TANH_SATURATION = 20.0  # beyond it, tanh rounds to 1
_MIN_LOG_ARGUMENT = 1e-307  # just above the subnormal numbers, whose bits have another form
_MAX_POWER_LOGARITHM = 40.0  # the error of a power grows with its logarithm, and here it reaches 1e-14
_MAX_ANGLE = 1e6  # it keeps the number of quarter turns low enough for exact products with the parts of pi/2


def elementary(builder: Builder, name: str, *operands: Number) -> Number:
    """Emits the function that has this name in the C library, for floats or for lanes."""
    if name in _CPU_INSTRUCTIONS:
        return call_llvm_math(builder, name, *operands)
    if operands[0].type != DOUBLE:
        return builder.call(_function_of_lanes(builder.module, name, len(operands)), operands)
    if name in _MISSING_FROM_LLVM:
        return call_by_name(builder, name, DOUBLE, operands)
    return call_llvm_math(builder, name, *operands)


def _function_of_lanes(module: ir.Module, name: str, arity: int) -> ir.Function:
    """The LLVM function for lanes, which is defined in the module when it is first needed."""
    symbol = f"epiforge_lanes_{name}"
    if symbol not in module.globals:
        function = ir.Function(module, ir.FunctionType(VECTOR, [VECTOR] * arity), symbol)
        # Several modules of one entry may each define it, and linking keeps one copy.
        function.linkage = "linkonce_odr"
        # It has no side effects, so LLVM may merge calls that have the same arguments.
        function.attributes.add("readnone")
        function.attributes.add("nounwind")
        body = ir.IRBuilder(function.append_basic_block())
        emit = getattr(_LanesMath(body), name)
        body.ret(emit(*function.args))
    return module.globals[symbol]


def _split_constant(value: Fraction, count: int) -> list[float]:
    """Splits a constant into doubles that add up to it. All but the last have only _PART_BITS significant bits."""
    parts = []
    for _ in range(count - 1):
        mantissa, exponent = math.frexp(float(value))
        leading_bits = round(math.ldexp(mantissa, _PART_BITS))
        part = math.ldexp(leading_bits, exponent - _PART_BITS)
        parts.append(part)
        value -= Fraction(part)
    return [*parts, float(value)]


def _as_lanes(x: Number | float) -> Number:
    return constant(VECTOR, x) if isinstance(x, float) else x


def _integers(number: int) -> Integer:
    return constant(INT64_VECTOR, number)


class _Angle(NamedTuple):
    """An angle n pi/2 + r, with |r| <= pi/4."""

    quarter_turns: Integer
    """Its low bits are those of n."""
    sine_of_rest: Number
    cosine_of_rest: Number


class _LanesMath:
    """Emits the functions of lanes. Each public method has the name of its function in the C library."""

    def __init__(self, builder: Builder) -> None:
        self.builder = builder

    def exp(self, x: Number) -> Number:
        scale, excess = self._exp_parts(x)
        # An underflow is common in a narrow pulse, so it is kept off the slow path.
        underflows = self._compare("<", x, _EXP_UNDERFLOW)
        value = self.builder.select(underflows, VECTOR(None), self._multiply_add(scale, excess, scale))
        in_range = self._compare("<", self._absolute(x), _MAX_EXP_ARGUMENT)
        return self._with_fallback("exp", self.builder.or_(underflows, in_range), value, x)

    def tanh(self, x: Number) -> Number:
        """tanh|x| = g / (g + 2), with g = exp(2|x|) - 1. This holds for every argument, so it needs no fallback."""
        size = self._absolute(x)
        is_saturated = self._compare(">", size, _TANH_SATURATION)
        doubled = self.builder.select(is_saturated, _as_lanes(2 * _TANH_SATURATION), self._multiply(size, 2.0))
        scale, excess = self._exp_parts(doubled)
        # Near 0 the scale is exactly 1, so in this order nothing cancels.
        g = self._multiply_add(scale, excess, self._subtract(scale, 1.0))
        magnitude = self._divide(g, self._add(g, 2.0))
        return call_llvm_math(self.builder, "copysign", magnitude, x)

    def log(self, x: Number) -> Number:
        value, is_valid = self._logarithm(x)
        return self._with_fallback("log", is_valid, value, x)

    def pow(self, x: Number, p: Number) -> Number:
        """x^p = exp(p log x). A base of 0 is common, as in an empty compartment, so it is kept off the slow path."""
        builder = self.builder
        logarithm, has_logarithm = self._logarithm(x)
        exponent = self._multiply(p, logarithm)
        scale, excess = self._exp_parts(exponent)
        is_zero = builder.and_(self._compare("==", x, 0.0), self._compare(">", p, 0.0))
        is_accurate = self._compare("<", self._absolute(exponent), _MAX_POWER_LOGARITHM)
        is_valid = builder.or_(is_zero, builder.and_(has_logarithm, is_accurate))
        value = builder.select(is_zero, VECTOR(None), self._multiply_add(scale, excess, scale))
        return self._with_fallback("pow", is_valid, value, x, p)

    def sin(self, x: Number) -> Number:
        angle = self._reduce_angle(x)
        is_valid = self._is_moderate_angle(x)
        return self._with_fallback("sin", is_valid, self._sine(angle), x)

    def cos(self, x: Number) -> Number:
        angle = self._reduce_angle(x)
        is_valid = self._is_moderate_angle(x)
        return self._with_fallback("cos", is_valid, self._cosine(angle), x)

    def tan(self, x: Number) -> Number:
        angle = self._reduce_angle(x)
        is_valid = self._is_moderate_angle(x)
        return self._with_fallback("tan", is_valid, self._divide(self._sine(angle), self._cosine(angle)), x)

    def _exp_parts(self, x: Number) -> tuple[Number, Number]:
        """A scale and an excess with exp(x) = scale (1 + excess), for |x| < _MAX_EXP_ARGUMENT.

        With x = n log(2) + r, the scale is 2^n and the excess is exp(r) - 1.
        """
        builder = self.builder
        r, n = self._reduce(x, _LN2, parts=2)
        tail = self._polynomial(r, _EXP_TAIL)
        # The shift puts n into the exponent of a double, and drops the high bits that `_reduce` left.
        scale_bits = builder.shl(builder.add(n, _integers(EXPONENT_BIAS)), _integers(FRACTION_BITS))
        scale = builder.bitcast(scale_bits, VECTOR)
        excess = self._multiply_add(self._multiply(r, r), tail, r)
        return scale, excess

    def _logarithm(self, x: Number) -> tuple[Number, Condition]:
        """log(x), and the lanes in which that result is valid: those where x is a positive normal number.

        With x = 2^e m and sqrt(1/2) <= m < sqrt(2), log(x) = e log(2) + 2 artanh(s), where s = (m - 1) / (m + 1).
        """
        builder = self.builder
        bits = builder.bitcast(x, INT64_VECTOR)
        # Once the bits of the lowest m are subtracted, the field of the exponent holds e.
        lowest_m_bits = builder.bitcast(_as_lanes(math.sqrt(0.5)), INT64_VECTOR)
        e = builder.ashr(builder.sub(bits, lowest_m_bits), _integers(FRACTION_BITS))
        m_bits = builder.sub(bits, builder.shl(e, _integers(FRACTION_BITS)))
        m = builder.bitcast(m_bits, VECTOR)

        s = self._divide(self._subtract(m, 1.0), self._add(m, 1.0))
        log_m = self._multiply(s, self._polynomial(self._multiply(s, s), _LOG_SERIES))
        # On x86, only AVX-512 can convert a vector of 64-bit integers to doubles.
        e_as_float = builder.sitofp(builder.trunc(e, ir.VectorType(INT32, WIDTH)), VECTOR)
        is_valid = builder.and_(self._compare(">", x, _MIN_LOG_ARGUMENT), self._compare("<", x, math.inf))
        return self._multiply_add(e_as_float, float(_LN2), log_m), is_valid

    def _is_moderate_angle(self, x: Number) -> Condition:
        return self._compare("<", self._absolute(x), _MAX_ANGLE)

    def _reduce_angle(self, x: Number) -> _Angle:
        r, quarter_turns = self._reduce(x, _HALF_PI, parts=3)
        square = self._multiply(r, r)
        sine_over_r = self._polynomial(square, _SINE_SERIES)
        cosine = self._polynomial(square, _COSINE_SERIES)
        return _Angle(quarter_turns, self._multiply(r, sine_over_r), cosine)

    def _sine(self, angle: _Angle) -> Number:
        """After 0, 1, 2 and 3 quarter turns, the sine is sin(r), cos(r), -sin(r) and -cos(r)."""
        builder = self.builder
        is_odd = self._has_bit(angle.quarter_turns, 1)
        is_second_half_turn = self._has_bit(angle.quarter_turns, 2)
        value = builder.select(is_odd, angle.cosine_of_rest, angle.sine_of_rest)
        return builder.select(is_second_half_turn, builder.fneg(value), value)

    def _cosine(self, angle: _Angle) -> Number:
        """The cosine is the sine a quarter turn later."""
        later = self.builder.add(angle.quarter_turns, _integers(1))
        return self._sine(angle._replace(quarter_turns=later))

    def _reduce(self, x: Number, unit: Fraction, parts: int) -> tuple[Number, Integer]:
        """Writes x = n unit + r, with |r| <= unit/2. Returns r, and integers whose low bits are those of n.

        The multiple of the unit is subtracted in several parts, so that r keeps its digits though most of x cancels.
        """
        shifted = self._multiply_add(x, float(1 / unit), _ROUNDER)
        n = self._subtract(shifted, _ROUNDER)
        r = x
        for part in _split_constant(unit, parts):
            r = self._multiply_add(n, -part, r)
        return r, self.builder.bitcast(shifted, INT64_VECTOR)

    def _polynomial(self, x: Number, coefficients: Sequence[float]) -> Number:
        """Evaluates a polynomial by Estrin's scheme, whose chain of dependent operations is shorter than Horner's.

        Each round joins neighbouring terms as a + b x, which leaves a polynomial of half the length in x^2.
        """
        terms = [_as_lanes(coefficient) for coefficient in coefficients]
        while len(terms) > 1:
            joined = [self._multiply_add(x, terms[k + 1], terms[k]) for k in range(0, len(terms) - 1, 2)]
            if len(terms) % 2:
                joined.append(terms[-1])
            terms = joined
            x = self._multiply(x, x)
        return terms[0]

    def _with_fallback(self, name: str, is_valid: Condition, value: Number, *operands: Number) -> Number:
        """The value in the lanes where it is valid, and the C library's result for the operands in the others.

        A valid lane keeps its value even then, so that a run's result does not depend on the runs beside it.
        """
        builder = self.builder
        fast_path = builder.block
        all_valid = builder.icmp_signed("==", builder.bitcast(is_valid, MASK_BITS), MASK_BITS(-1))
        with builder.if_then(builder.not_(all_valid), likely=False):
            from_library = VECTOR(ir.Undefined)
            for lane in range(WIDTH):
                scalars = [builder.extract_element(operand, INT32(lane)) for operand in operands]
                from_library = builder.insert_element(from_library, elementary(builder, name, *scalars), INT32(lane))
            mended = builder.select(is_valid, value, from_library)
            slow_path = builder.block
        result = builder.phi(VECTOR)
        result.add_incoming(value, fast_path)
        result.add_incoming(mended, slow_path)
        return result

    def _add(self, a: Number, b: Number | float) -> Number:
        return self.builder.fadd(a, _as_lanes(b), flags=MAY_FUSE)

    def _subtract(self, a: Number, b: Number | float) -> Number:
        return self.builder.fsub(a, _as_lanes(b), flags=MAY_FUSE)

    def _multiply(self, a: Number, b: Number | float) -> Number:
        return self.builder.fmul(a, _as_lanes(b), flags=MAY_FUSE)

    def _divide(self, a: Number, b: Number) -> Number:
        return self.builder.fdiv(a, b, flags=MAY_FUSE)

    def _multiply_add(self, a: Number, b: Number | float, c: Number | float) -> Number:
        return self._add(self._multiply(a, b), c)

    def _absolute(self, x: Number) -> Number:
        return call_llvm_math(self.builder, "fabs", x)

    def _compare(self, sign: str, a: Number, b: float) -> Condition:
        """No comparison holds for a NaN."""
        return self.builder.fcmp_ordered(sign, a, _as_lanes(b))

    def _has_bit(self, integers: Integer, bit_value: int) -> Condition:
        return self.builder.icmp_signed("!=", self.builder.and_(integers, _integers(bit_value)), _integers(0))
