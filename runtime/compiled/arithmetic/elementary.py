"""exp, log, sin, cos and their kin, as LLVM code. A scalar calls the C library; lanes get branch-free polynomials."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from fractions import Fraction

from llvmlite import ir

from epiforge.runtime.compiled.arithmetic.simd_and_dual import (
    DOUBLE,
    VECTOR,
    WIDTH,
    Builder,
    Value,
    filled,
    intrinsic_call,
)
from epiforge.runtime.compiled.jit import extension

_INTEGERS = ir.VectorType(ir.IntType(64), WIDTH)
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_LN2 = Fraction("0.693147180559945309417232121458176568075500134360255254120680")
_HALF_PI = Fraction("1.570796326794896619231321691639751442098584699687552910487472")
_LARGEST_ANGLE = 1e6  # beyond it, multiples of the first parts of pi/2 are no longer exact


def elementary(builder: Builder, name: str, *operands: Value) -> Value:
    if name in ("sqrt", "floor", "rint", "fabs") or (operands[0].type == DOUBLE and name not in ("tan", "tanh")):
        return intrinsic_call(builder, name, *operands)
    if operands[0].type == DOUBLE:
        return builder.call(
            extension.get_or_insert_function(builder.module, ir.FunctionType(DOUBLE, [DOUBLE]), name), operands
        )
    symbol = f"epiforge_lanes_{name}"
    if symbol not in builder.module.globals:
        function = ir.Function(builder.module, ir.FunctionType(VECTOR, [VECTOR] * len(operands)), symbol)
        function.linkage = "linkonce_odr"
        function.attributes.add("readnone")
        function.attributes.add("nounwind")
        inside = ir.IRBuilder(function.append_basic_block())
        inside.ret(getattr(_Lanes(inside), name)(*function.args))
    return builder.call(builder.module.globals[symbol], operands)


def _parts(value: Fraction, count: int) -> list[float]:
    """Cody and Waite's splitting: all but the last part have 32 bits, so that their small multiples are exact."""
    parts = []
    for _ in range(count - 1):
        mantissa, exponent = math.frexp(float(value))
        parts.append(math.ldexp(round(math.ldexp(mantissa, 32)), exponent - 32))
        value -= Fraction(parts[-1])
    return [*parts, float(value)]


class _Lanes:
    """Each function is good to a few units in the last place. Rare arguments go to the C library, lane by lane."""

    def __init__(self, builder: Builder) -> None:
        self.builder = builder

    def _do(self, name: str, a: Value | float, b: Value | float) -> Value:
        a, b = (filled(VECTOR, x) if isinstance(x, float) else x for x in (a, b))
        if name.startswith("f"):
            return getattr(self.builder, name)(a, b, flags=("contract",))
        return self.builder.fcmp_ordered(name, a, b)

    def _times_plus(self, a: Value, b: Value | float, c: Value | float) -> Value:
        return self._do("fadd", self._do("fmul", a, b), c)

    def _polynomial(self, x: Value, coefficients: Sequence[float]) -> Value:
        """Estrin's scheme, whose chain of dependent operations is short."""
        terms: list[Value] = [filled(VECTOR, c) for c in coefficients]
        while len(terms) > 1:
            pairs = [terms[k : k + 2] for k in range(0, len(terms), 2)]
            terms, x = [self._times_plus(x, p[1], p[0]) if p[1:] else p[0] for p in pairs], self._do("fmul", x, x)
        return terms[0]

    def _reduced(self, x: Value, unit: Fraction, count: int) -> tuple[Value, Value]:
        """x = n unit + r: the remainder r, and integers whose low bits are n."""
        shifted = self._times_plus(x, float(1 / unit), _ROUNDER)
        multiple = self._do("fsub", shifted, _ROUNDER)
        for part in _parts(unit, count):
            x = self._times_plus(multiple, -part, x)
        return x, self.builder.bitcast(shifted, _INTEGERS)

    def _or_library(self, name: str, usual: Value, result: Value, *operands: Value) -> Value:
        builder, start = self.builder, self.builder.block
        everywhere = builder.icmp_signed("==", builder.bitcast(usual, ir.IntType(WIDTH)), ir.IntType(WIDTH)(-1))
        with builder.if_then(builder.not_(everywhere), likely=False):
            exact = VECTOR(ir.Undefined)
            for lane in map(ir.IntType(32), range(WIDTH)):
                value = elementary(builder, name, *(builder.extract_element(x, lane) for x in operands))
                exact = builder.insert_element(exact, value, lane)
            mended, rare = builder.select(usual, result, exact), builder.block
        merged = builder.phi(VECTOR)
        merged.add_incoming(result, start)
        merged.add_incoming(mended, rare)
        return merged

    def _size(self, x: Value) -> Value:
        return intrinsic_call(self.builder, "fabs", x)

    def _exp_parts(self, x: Value) -> tuple[Value, Value]:
        """exp(x) = scale (1 + rest), for |x| < 708."""
        builder = self.builder
        r, n = self._reduced(x, _LN2, 2)
        tail = self._polynomial(r, [1 / math.factorial(k) for k in range(2, 14)])
        scale = builder.shl(builder.add(n, filled(_INTEGERS, 1023)), filled(_INTEGERS, 52))
        return builder.bitcast(scale, VECTOR), self._times_plus(self._do("fmul", r, r), tail, r)

    def exp(self, x: Value) -> Value:
        scale, rest = self._exp_parts(x)
        vanished = self._do("<", x, -746.0)  # common in narrow pulses, and so kept off the slow path
        value = self.builder.select(vanished, VECTOR(None), self._times_plus(scale, rest, scale))
        return self._or_library("exp", self.builder.or_(vanished, self._do("<", self._size(x), 708.0)), value, x)

    def tanh(self, x: Value) -> Value:
        size = self._size(x)
        doubled = self.builder.select(self._do(">", size, 20.0), filled(VECTOR, 40.0), self._do("fmul", size, 2.0))
        scale, rest = self._exp_parts(doubled)
        growth = self._times_plus(scale, rest, self._do("fsub", scale, 1.0))
        return intrinsic_call(self.builder, "copysign", self._do("fdiv", growth, self._do("fadd", growth, 2.0)), x)

    def _logarithm(self, x: Value) -> tuple[Value, Value]:
        """The logarithm, and the lanes in which x is a positive normal number, where it holds."""
        builder, bits = self.builder, self.builder.bitcast(x, _INTEGERS)
        # x = 2^e m with m between sqrt(1/2) and sqrt(2), and log m = 2 artanh s with s = (m - 1)/(m + 1).
        e = builder.ashr(
            builder.sub(bits, builder.bitcast(filled(VECTOR, math.sqrt(0.5)), _INTEGERS)), filled(_INTEGERS, 52)
        )
        m = builder.bitcast(builder.sub(bits, builder.shl(e, filled(_INTEGERS, 52))), VECTOR)
        s = self._do("fdiv", self._do("fsub", m, 1.0), self._do("fadd", m, 1.0))
        series = self._do("fmul", s, self._polynomial(self._do("fmul", s, s), [2 / k for k in range(1, 23, 2)]))
        count = builder.sitofp(builder.trunc(e, ir.VectorType(ir.IntType(32), WIDTH)), VECTOR)
        normal = builder.and_(self._do(">", x, 1e-307), self._do("<", x, math.inf))
        return self._times_plus(count, float(_LN2), series), normal

    def log(self, x: Value) -> Value:
        value, normal = self._logarithm(x)
        return self._or_library("log", normal, value, x)

    def pow(self, x: Value, p: Value) -> Value:
        """The error grows with |p log x|, to 1e-14 where the C library takes over."""
        builder = self.builder
        logarithm, normal = self._logarithm(x)
        exponent = self._do("fmul", p, logarithm)
        scale, rest = self._exp_parts(exponent)
        empty = builder.and_(self._do("==", x, 0.0), self._do(">", p, 0.0))
        usual = builder.or_(empty, builder.and_(normal, self._do("<", self._size(exponent), 40.0)))
        return self._or_library(
            "pow", usual, builder.select(empty, VECTOR(None), self._times_plus(scale, rest, scale)), x, p
        )

    def _wave(self, name: str, x: Value, combine: Callable[[Callable[[int], Value]], Value]) -> Value:
        builder = self.builder
        r, quarters = self._reduced(x, _HALF_PI, 3)
        square = self._do("fmul", r, r)
        sine, cosine = (
            self._polynomial(square, [(-1) ** k / math.factorial(2 * k + odd) for k in range(9)]) for odd in (1, 0)
        )
        sine = self._do("fmul", r, sine)

        def sine_ahead(turns: int) -> Value:
            n = builder.add(quarters, filled(_INTEGERS, turns))
            odd, lower = (
                builder.icmp_signed("!=", builder.and_(n, filled(_INTEGERS, bit)), _INTEGERS(None)) for bit in (1, 2)
            )
            value = builder.select(odd, cosine, sine)
            return builder.select(lower, builder.fneg(value), value)

        return self._or_library(name, self._do("<", self._size(x), _LARGEST_ANGLE), combine(sine_ahead), x)

    def sin(self, x: Value) -> Value:
        return self._wave("sin", x, lambda ahead: ahead(0))

    def cos(self, x: Value) -> Value:
        return self._wave("cos", x, lambda ahead: ahead(1))

    def tan(self, x: Value) -> Value:
        return self._wave("tan", x, lambda ahead: self._do("fdiv", ahead(0), ahead(1)))
