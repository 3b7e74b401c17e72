"""A numba type for one number in each of `LANES` trajectories.

A pack is an LLVM vector, so arithmetic on packs is vector code by construction, whatever the
auto-vectoriser makes of the loop around it. The only liberty taken with IEEE arithmetic is fusing a
multiplication with an addition: NaN and infinity behave as usual.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

#: One 512-bit register, or two 256-bit ones whose latencies overlap.
LANES = 8

_DOUBLE = ir.DoubleType()
_VECTOR = ir.VectorType(_DOUBLE, LANES)
_INDEX = ir.IntType(32)
_FUSE = ("contract",)
_MANTISSA_BITS = 52


class PackType(types.Type):
    """The numba type of `LANES` doubles in one vector."""

    def __init__(self) -> None:
        super().__init__(name="Pack")


pack = PackType()
pack_pointer = types.CPointer(pack)
float_pointer = types.CPointer(types.float64)


@register_model(PackType)
class _PackModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: PackType) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _widen(context: Any, builder: Any, value: Any, numba_type: Any) -> Any:
    if numba_type == pack:
        return value
    scalar = context.cast(builder, value, numba_type, types.float64)
    first = builder.insert_element(ir.Constant(_VECTOR, None), scalar, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(_INDEX, LANES), None))


def _on_packs(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Code for an intrinsic whose arguments, packs or numbers, all become packs."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(
            builder, *(_widen(context, builder, *p) for p in zip(values, signature.args, strict=True))
        )

    return generate


def _unary(emit: Callable[..., Any]) -> Any:
    return intrinsic(lambda typing, a: (pack(a), _on_packs(emit)))


def _binary(emit: Callable[..., Any]) -> Any:
    return intrinsic(lambda typing, a, b: (pack(a, b), _on_packs(emit)))


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, *values: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * len(values))
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64")
        return builder.call(function, values)

    return emit


def _libm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, *values: Any) -> Any:
        kind = ir.FunctionType(_DOUBLE, [_DOUBLE] * len(values))
        function = cgutils.get_or_insert_function(builder.module, kind, name)
        result = ir.Constant(_VECTOR, None)
        for lane in map(_INDEX, range(LANES)):
            scalars = [builder.extract_element(value, lane) for value in values]
            result = builder.insert_element(result, builder.call(function, scalars), lane)
        return result

    return emit


def _define_arithmetic(instruction: str, *operators: Any) -> None:
    apply = _binary(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=_FUSE))

    def choose(a: Any, b: Any) -> Any:
        if pack in (a, b) and all(kind == pack or isinstance(kind, types.Number) for kind in (a, b)):
            return lambda a, b: apply(a, b)
        return None

    for operation in operators:
        overload(operation, strict=False, jit_options={"forceinline": True})(choose)


_define_arithmetic("fadd", operator.add, operator.iadd)
_define_arithmetic("fsub", operator.sub, operator.isub)
_define_arithmetic("fmul", operator.mul, operator.imul)
_define_arithmetic("fdiv", operator.truediv, operator.itruediv)

splat = _unary(lambda builder, a: a)
negative = _unary(lambda builder, a: builder.fneg(a))
sqrt, fabs, rint = (_unary(_llvm(name)) for name in ("sqrt", "fabs", "rint"))
copysign = _binary(_llvm("copysign"))
# These go a lane at a time. The common ones are vector code, in `elementary`.
tan, asin, acos, atan, sinh, cosh, tanh, exp, log = (
    _unary(_libm(name)) for name in ["tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "exp", "log"]
)
power = _binary(_libm("pow"))


@intrinsic
def inverse_sqrt(typing: Any, value: Any) -> Any:
    """1/√x, within an ulp and a half. At zero or infinity it may be NaN.

    A step waits for this at every stage. With AVX-512, the processor's 14-bit guess and a series in its error
    are quicker than a root and a division.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        x = _widen(context, builder, values[0], value)
        one = _VECTOR([1.0] * LANES)
        if "+avx512f" not in context.codegen().magic_tuple()[2].split(","):
            return builder.fdiv(one, _llvm("sqrt")(builder, x))
        fma = partial(_llvm("fma"), builder)
        every_lane = ir.IntType(8)(-1)
        kind = ir.FunctionType(_VECTOR, [_VECTOR, _VECTOR, every_lane.type])
        estimate = cgutils.get_or_insert_function(builder.module, kind, "llvm.x86.avx512.rsqrt14.pd.512")
        guess = builder.call(estimate, [x, x, every_lane])
        error = fma(builder.fneg(x), builder.fmul(guess, guess), one)
        a, b, c, d = (_VECTOR([weight] * LANES) for weight in (1 / 2, 3 / 8, 5 / 16, 35 / 128))
        series = fma(builder.fmul(error, error), fma(error, d, c), fma(error, b, a))
        return fma(builder.fmul(guess, error), series, guess)

    return pack(value), generate


@intrinsic
def split_exponent(typing: Any, value: Any) -> Any:
    """Split a positive value into m and e with m·2^e = `value`, and m within a factor √2 of one."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        whole = ir.VectorType(ir.IntType(64), LANES)
        bits = builder.bitcast(values[0], whole)
        width = whole([_MANTISSA_BITS] * LANES)
        root_of_half = builder.bitcast(_VECTOR([0.5**0.5] * LANES), whole)
        exponent = builder.ashr(builder.sub(bits, root_of_half), width)
        mantissa = builder.bitcast(builder.sub(bits, builder.shl(exponent, width)), _VECTOR)
        return context.make_tuple(
            builder, signature.return_type, [mantissa, builder.sitofp(exponent, _VECTOR)]
        )

    return types.UniTuple(pack, 2)(pack), generate


@overload(operator.neg, strict=False, jit_options={"forceinline": True})
def _negate(a: Any) -> Any:
    return (lambda a: negative(a)) if a == pack else None


@intrinsic
def where_positive(typing: Any, test: Any, then: Any, otherwise: Any) -> Any:
    """Choose `then` in the lanes where `test` is above zero, and `otherwise` in the rest."""

    def emit(builder: Any, test: Any, then: Any, otherwise: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", test, ir.Constant(_VECTOR, None)), then, otherwise)

    return pack(test, then, otherwise), _on_packs(emit)


@intrinsic
def dot(typing: Any, weights: Any, terms: Any) -> Any:
    """The sum of products of two tuples. One call compiles much faster than the operators spelt out."""

    def generate(context: Any, builder: Any, signature: Any, tuples: Any) -> Any:
        multiply_add = partial(_llvm("fmuladd"), builder)
        total = None
        for k in range(len(weights)):
            weight = _widen(context, builder, builder.extract_value(tuples[0], k), weights[k])
            term = _widen(context, builder, builder.extract_value(tuples[1], k), terms[k])
            total = builder.fmul(weight, term) if total is None else multiply_add(weight, term, total)
        return total

    return pack(weights, terms), generate


@intrinsic
def scaled(typing: Any, factor: Any, terms: Any) -> Any:
    """Each pack of a tuple times `factor`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        products = [builder.fmul(values[0], term) for term in cgutils.unpack_tuple(builder, values[1])]
        return context.make_tuple(builder, terms, products)

    return terms(pack, terms), generate


@intrinsic
def align_stack(typing: Any) -> Any:
    """Align the calling function's frame. Otherwise spilled packs straddle cache lines, run by run."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        slot = cgutils.alloca_once(builder, _VECTOR)
        slot.align = 8 * LANES
        keep = ir.FunctionType(ir.VoidType(), [slot.type])
        builder.asm(keep, "", "r", [slot], side_effect=True)
        return context.get_dummy_value()

    return types.none(), generate


@intrinsic(prefer_literal=True)
def on_stack(typing: Any, count: Any) -> Any:
    """Room for a constant number of packs, in the calling function's frame."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        room = cgutils.alloca_once(builder, _VECTOR, size=count.literal_value)
        room.align = 8 * LANES
        return room

    return pack_pointer(count), generate


@intrinsic
def keep_in_memory(typing: Any, pointer: Any) -> Any:
    """Stop the optimiser from moving reads or writes of this memory past this point."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.asm(ir.FunctionType(ir.VoidType(), [values[0].type]), "", "r,~{memory}", values, True)
        return context.get_dummy_value()

    return types.none(pointer), generate


@intrinsic
def packs(typing: Any, array: Any) -> Any:
    """A float array as aligned packs. The array needs one pack to spare, and must outlive the pointer."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        size = ir.IntType(64)(8 * LANES)
        address = builder.ptrtoint(context.make_array(array)(context, builder, values[0]).data, size.type)
        aligned = builder.and_(builder.add(address, size), builder.neg(size))
        return builder.inttoptr(aligned, _VECTOR.as_pointer())

    return pack_pointer(array), generate


@intrinsic
def floats(typing: Any, memory: Any) -> Any:
    """An array's numbers, or those behind a pack pointer, laid out as `[component * LANES + lane]`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if isinstance(memory, types.Array):
            return context.make_array(memory)(context, builder, values[0]).data
        return builder.bitcast(values[0], _DOUBLE.as_pointer())

    return float_pointer(memory), generate


@intrinsic
def offset(typing: Any, pointer: Any, count: Any) -> Any:
    """The pointer moved on by `count` items."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.gep(values[0], [values[1]])

    return pointer(pointer, types.intp), generate


@intrinsic
def call(typing: Any, address: Any, arguments: Any) -> Any:
    """Call the compiled function at `address`, so that one integrator serves every model."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        unpacked = cgutils.unpack_tuple(builder, values[1])
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in unpacked])
        builder.call(builder.inttoptr(values[0], kind.as_pointer()), unpacked)
        return context.get_dummy_value()

    return types.none(types.intp, arguments), generate
