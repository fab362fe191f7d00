"""The one sum of complex products on which the kernels spend their time, in vector instructions.

Left to itself, the compiler parts the real numbers from the imaginary ones for every product, and
joins them again. That takes several times as long as the arithmetic. Here they stay interleaved,
and the sum stays in registers. LLVM maps these vectors to whatever the processor has.
"""

from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from arrayloc.support.types import Complexes

_BITS = 512  # taken at once: a line of the cache


def _add_dots(_: Any, total: Any, left: Any, right: Any, conjugate: Any, sign: Any) -> Any:
    """Add ``sign * sum(left * right, axis=0)`` to `total`, perhaps with `left`'s `conjugate`.

    Only kernels can call it. `total` is (columns,), `right` is (terms, columns), and `left` is
    the same or (terms,). Columns must be adjacent in memory, and no bound is checked.
    """
    if total.dtype == left.dtype == right.dtype:
        return types.void(total, left, right, types.boolean, types.float64), _emit
    return None


add_dots = cast(
    Callable[[Complexes, Complexes, Complexes, bool, float], None], intrinsic(_add_dots)
)


def _emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    """Emit a loop over whole vectors of columns, and then one over those that are left."""
    total, left, right = (
        context.make_array(kind)(context, builder, value)
        for kind, value in zip(signature.args[:3], arguments[:3], strict=True)
    )
    dtype, (conjugate, sign) = signature.args[0].dtype, arguments[3:]
    real, full = context.get_value_type(dtype.underlying_float), _BITS // dtype.bitwidth
    terms, columns = cgutils.unpack_tuple(builder, right.shape)
    sign = context.cast(builder, sign, types.float64, dtype.underlying_float)
    whole = builder.and_(columns, columns.type(-full))
    for width, start, stop in ((full, columns.type(0), whole), (1, whole, columns)):
        lanes = _Lanes(builder, real, width)
        straight, crossed = (cgutils.alloca_once(builder, lanes.type) for _ in range(2))
        with cgutils.for_range_slice(builder, start, stop, columns.type(width)) as (column, _):
            for sums in (straight, crossed):
                builder.store(lanes.type(None), sums)
            with cgutils.for_range(builder, terms) as term:
                if signature.args[1].ndim == 1:
                    one = lanes.repeated(left, term.index)
                else:
                    one = lanes.load(left, term.index, column)
                other = lanes.load(right, term.index, column)
                for sums, factor in ((straight, other), (crossed, lanes.swapped(other))):
                    builder.store(lanes.fma(one, factor, builder.load(sums)), sums)
            dots = lanes.joined(builder.load(straight), builder.load(crossed), conjugate)
            added = lanes.fma(lanes.filled(sign), dots, lanes.load(total, None, column))
            builder.store(added, lanes.address(total, None, column), align=1)


class _Lanes:
    """Emits instructions on `width` complex numbers at once, as (real, imaginary, real, ...)."""

    def __init__(self, builder: Any, real: Any, width: int) -> None:
        self._builder, self._real, self._width = builder, real, width
        self.type = ir.VectorType(real, 2 * width)

    def address(self, array: Any, row: Any, column: Any) -> Any:
        builder = self._builder
        first = builder.gep(array.data, [column])
        if row is not None:
            offset = builder.mul(row, builder.extract_value(array.strides, 0))
            first = builder.gep(builder.bitcast(first, cgutils.voidptr_t), [offset])
        return builder.bitcast(first, self.type.as_pointer())

    def load(self, array: Any, row: Any, column: Any) -> Any:
        return self._builder.load(self.address(array, row, column), align=1)

    def repeated(self, array: Any, row: Any) -> Any:
        value = _Lanes(self._builder, self._real, 1).load(array, row, row.type(0))
        return self._picked(value, value, [0, 1] * self._width)

    def filled(self, value: Any) -> Any:
        first = self._builder.insert_element(self.type(None), value, cgutils.int32_t(0))
        return self._picked(first, first, [0, 0] * self._width)

    def swapped(self, values: Any) -> Any:
        return self._picked(values, values, [i ^ 1 for i in range(2 * self._width)])

    def fma(self, left: Any, right: Any, total: Any) -> Any:
        product = self._builder.fmul(left, right, flags=["fast"])
        return self._builder.fadd(product, total, flags=["fast"])

    def joined(self, straight: Any, crossed: Any, conjugate: Any) -> Any:
        """Return ``(a + ib)(c + id)``, or with ``a - ib``, from the pairs (ac, bd) and (ad, bc)."""
        size = 2 * self._width
        of_a, of_b = (
            self._picked(straight, crossed, [i // 2 * 2 + part + i % 2 * size for i in range(size)])
            for part in (0, 1)
        )
        signs = (self.type([sign, -sign] * self._width) for sign in (1.0, -1.0))
        return self.fma(self._builder.select(conjugate, *signs), of_b, of_a)

    def _picked(self, first: Any, second: Any, places: list[int]) -> Any:
        mask = ir.VectorType(cgutils.int32_t, len(places))(places)
        return self._builder.shuffle_vector(first, second, mask)
