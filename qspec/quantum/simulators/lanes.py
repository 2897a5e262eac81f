"""Gates on eight vectors at once, which lie side by side in memory.

The vector instructions are spelt out, because Numba's own loops over the same arrays took three
times as long.
"""

from functools import partial
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

LANES = 8


@intrinsic
def mix(context: Any, states: Any, matrices: Any, index: Any, first: Any, second: Any) -> Any:
    """Apply a two-qubit gate to four amplitudes of each of eight state vectors ("lanes"), in place.

    Both arrays are contiguous and of float32.

    Args:
        context: Numba's typing context, which callers do not pass.
        states: The vectors, with the axes (amplitude, re or im, lane).
        matrices: Each lane's 4 × 4 gate, with the axes (row, column, re or im, lane).
        index, first, second: The amplitudes are those at index + {0, first, second, first +
            second}, so `first` and `second` are the bit masks of the two qubits.
    """

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector, whole = ir.VectorType(ir.FloatType(), LANES), ir.IntType(64)
        state, matrix = (
            _vectors(context, builder, kind, array, vector)
            for kind, array in zip(signature.args[:2], arguments, strict=False)
        )
        parts, plus = partial(_parts, builder), partial(_plus, builder)
        start, one, other = arguments[2:]
        places = [start, builder.add(start, one)]
        places += [builder.add(place, other) for place in places]
        old = [[builder.load(part, align=4) for part in parts(state, place)] for place in places]
        for row, place in enumerate(places):
            re = im = vector(None)
            for column, (x, y) in enumerate(old):
                a, b = (builder.load(p, align=4) for p in parts(matrix, whole(4 * row + column)))
                re = plus(plus(re, a, x), builder.fneg(b), y)
                im = plus(plus(im, a, y), b, x)
            for value, part in zip((re, im), parts(state, place), strict=True):
                builder.store(value, part, align=4)

    return types.void(states, matrices, types.int64, types.int64, types.int64), build


@intrinsic
def turn(context: Any, rows: Any, first: Any, second: Any, c: Any, u: Any, v: Any) -> Any:
    """Apply a 2 × 2 rotation to two amplitudes a and b, in each of eight state vectors at once.

    In place, a becomes c a + (u + iv) b, and b becomes c b - (u - iv) a. If `first` equals
    `second`, that one amplitude is multiplied by c + u + iv.

    Args:
        context: Numba's typing context, which callers do not pass.
        rows: The vectors, contiguous and of float64, with the axes (amplitude, re or im, vector).
        first, second: The indices of a and b.
        c, u, v: The three real numbers that give the rotation, the same for all vectors.
    """

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector, lane = ir.VectorType(ir.DoubleType(), LANES), ir.IntType(32)
        array = _vectors(context, builder, signature.args[0], arguments[0], vector)
        lone = (builder.insert_element(vector(None), value, lane(0)) for value in arguments[3:])
        c, u, v = (builder.shuffle_vector(x, x, ir.VectorType(lane, LANES)(None)) for x in lone)
        places = [part for place in arguments[1:3] for part in _parts(builder, array, place)]
        ar, ai, br, bi = (builder.load(part, align=8) for part in places)
        minus_u, minus_v = builder.fneg(u), builder.fneg(v)
        for part, own, terms in (
            (places[2], br, ((minus_u, ar), (minus_v, ai))),
            (places[3], bi, ((minus_u, ai), (v, ar))),
            (places[0], ar, ((u, br), (minus_v, bi))),
            (places[1], ai, ((u, bi), (v, br))),
        ):
            total = builder.fmul(c, own)
            for factor, value in terms:
                total = _plus(builder, total, factor, value)
            builder.store(total, part, align=8)

    return types.void(rows, types.int64, types.int64, *[types.float64] * 3), build


def _vectors(context: Any, builder: Any, kind: Any, array: Any, vector: Any) -> Any:
    """An array, as a pointer to vectors."""
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(data, vector.as_pointer())


def _parts(builder: Any, array: Any, place: Any) -> list[Any]:
    """Pointers to the real and the imaginary part of one entry."""
    twice = builder.add(place, place)
    return [builder.gep(array, [builder.add(twice, place.type(part))]) for part in (0, 1)]


def _plus(builder: Any, total: Any, a: Any, b: Any) -> Any:
    return builder.fadd(total, builder.fmul(a, b, flags=["fast"]), flags=["fast"])
