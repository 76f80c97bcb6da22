"""Operations on 16 float32 values at once, in portable LLVM vectors. Numba does not vectorise them by itself."""

from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

intrinsic: Any = extending.intrinsic  # untyped, since callers leave out the first argument
WIDTH = 16
TILE = 4 * WIDTH
_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)


def _address(context: Any, builder: Any, array_type: Any, array: Any, offset: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [offset]), _VECTOR.as_pointer())


def _broadcast(builder: Any, value: Any) -> Any:
    first = builder.insert_element(ir.Constant(_VECTOR, None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), None))


@intrinsic
def combine_tile(_typing: Any, tiles: Any, _tile: Any, factors: Any, _constant: Any, out: Any) -> Any:
    """Set a tile's 64 values of `out` to `constant + factors @ tiles[tile]`, summing in registers."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        kinds, (tiles, tile, factors, constant, out) = signature.args, arguments
        integer, factor_array = tile.type, context.make_array(kinds[2])(context, builder, factors)
        first = builder.mul(builder.mul(tile, factor_array.nitems), integer(TILE))
        sums = [cgutils.alloca_once_value(builder, _broadcast(builder, constant)) for _ in range(TILE // WIDTH)]
        with cgutils.for_range(builder, factor_array.nitems) as loop:
            factor = _broadcast(builder, builder.load(builder.gep(factor_array.data, [loop.index])))
            line = builder.add(first, builder.mul(loop.index, integer(TILE)))
            for part, total in enumerate(sums):
                address = _address(context, builder, kinds[0], tiles, builder.add(line, integer(part * WIDTH)))
                product = builder.fmul(builder.load(address, align=4), factor, flags=("contract",))
                builder.store(builder.fadd(builder.load(total), product, flags=("contract",)), total)
        for part, total in enumerate(sums):
            offset = builder.add(builder.mul(tile, integer(TILE)), integer(part * WIDTH))
            builder.store(builder.load(total), _address(context, builder, kinds[4], out, offset), align=4)

    return types.void(tiles, types.intp, factors, types.float32, out), generate


@intrinsic
def keep_minimum(_typing: Any, target: Any, _target_offset: Any, source: Any, _source_offset: Any) -> Any:
    """Lower 16 values of `target` to those of `source`, lane by lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        destination = _address(context, builder, signature.args[0], arguments[0], arguments[1])
        old = builder.load(destination, align=4)
        new = builder.load(_address(context, builder, signature.args[2], arguments[2], arguments[3]), align=4)
        builder.store(builder.select(builder.fcmp_ordered("<", new, old), new, old), destination, align=4)

    return types.void(target, types.intp, source, types.intp), generate


@intrinsic
def mask_below(_typing: Any, values: Any, _offset: Any, _limit: Any) -> Any:
    """A bit for each of 16 values, set where the value is below the limit."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        loaded = builder.load(_address(context, builder, signature.args[0], arguments[0], arguments[1]), align=4)
        limit = _broadcast(builder, arguments[2])
        bits = builder.bitcast(builder.fcmp_ordered("<", loaded, limit), ir.IntType(WIDTH))
        return builder.zext(bits, ir.IntType(64))

    return types.int64(values, types.intp, types.float32), generate


@intrinsic
def count_bits(_typing: Any, _mask: Any) -> Any:
    """How many bits of a mask are set."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.ctpop(arguments[0])

    return types.int64(types.int64), generate
