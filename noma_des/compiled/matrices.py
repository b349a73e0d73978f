"""Small complex matrices, sixteen at a time: one in each lane.

A complex number is a pair of lanes. A matrix is some rows of an array, which holds those pairs side by side.
"""

from noma_des.compiled.kernel import Singles, inline, subroutine
from noma_des.compiled.lanes import WIDTH, Lanes, aligned, larger, load, root, smaller, spread, store
from noma_des.compiled.quads import scatter

Complex = tuple[Lanes, Lanes]
PAIR = 2 * WIDTH
TINY = 1e-30  # keeps a division by a power of 0 finite
MOST_SINR = 1e5  # beyond which float32 cannot tell a receiver's error from 0


def matrices(rows: int, entries: int) -> Singles:
    return aligned(rows, entries * PAIR + WIDTH)  # rows an odd number of cache lines apart clash least


@inline
def get(matrix: Singles, row: int, entry: int) -> Complex:
    return load(matrix, row, entry * PAIR), load(matrix, row, entry * PAIR + WIDTH)


@inline
def put(matrix: Singles, row: int, entry: int, value: Complex) -> None:
    store(matrix, row, entry * PAIR, value[0])
    store(matrix, row, entry * PAIR + WIDTH, value[1])


@inline
def get_rows(array: Singles, row: int, column: int) -> Complex:
    """Where the two parts have a row each, so that the lanes can start at any column."""
    return load(array, row, column), load(array, row + 1, column)


@inline
def put_rows(array: Singles, row: int, column: int, value: Complex) -> None:
    store(array, row, column, value[0])
    store(array, row + 1, column, value[1])


@inline
def real(x: Lanes) -> Complex:
    return spread(x), spread(0)


@inline
def conjugate(a: Complex) -> Complex:
    return a[0], 0 - a[1]


@inline
def scaled(a: Complex, factor: Lanes) -> Complex:
    return a[0] * factor, a[1] * factor


@inline
def power(a: Complex) -> Lanes:
    return a[0] * a[0] + a[1] * a[1]


@inline
def times(a: Complex, b: Complex) -> Complex:
    return a[0] * b[0] - a[1] * b[1], a[1] * b[0] + a[0] * b[1]


@inline
def plus(total: Complex, a: Complex, b: Complex) -> Complex:
    """total + a b"""
    return total[0] + a[0] * b[0] - a[1] * b[1], total[1] + a[1] * b[0] + a[0] * b[1]


@inline
def plus_conjugate(total: Complex, a: Complex, b: Complex) -> Complex:
    """total + a b*"""
    return total[0] + a[0] * b[0] + a[1] * b[1], total[1] + a[1] * b[0] - a[0] * b[1]


@inline
def dot(first: Singles, row: int, second: Singles, other: int, entries: int) -> Complex:
    """first[row] second[other]^H, in four sums so that none waits for another."""
    ac = bd = bc = ad = spread(0)
    for entry in range(entries):
        (a, b), (c, d) = get(first, row, entry), get(second, other, entry)
        ac, bd, bc, ad = ac + a * c, bd + b * d, bc + b * c, ad + a * d
    return ac + bd, bc - ad


@inline
def row_power(matrix: Singles, row: int, entries: int) -> Lanes:
    aa = bb = spread(0)
    for entry in range(entries):
        a, b = get(matrix, row, entry)
        aa, bb = aa + a * a, bb + b * b
    return aa + bb


@inline
def scale_row(target: Singles, row: int, source: Singles, other: int, entries: int, factor: Lanes) -> None:
    for entry in range(entries):
        put(target, row, entry, scaled(get(source, other, entry), factor))


@inline
def scatter_four(target: Singles, row: int, column: int, source: Singles, own_row: int, entry: int) -> None:
    """Each lane of four entries goes to a row of its own, where they lie side by side in the lanes of one."""
    a, b = get(source, own_row, entry), get(source, own_row, entry + 1)
    c, d = get(source, own_row, entry + 2), get(source, own_row, entry + 3)
    scatter(target, row, column, (a[0], b[0], c[0], d[0]))
    scatter(target, row, column + WIDTH, (a[1], b[1], c[1], d[1]))


@inline
def set_diagonal(square: Singles, size: int, diagonal: Lanes) -> None:
    """Of a Hermitian matrix only the lower triangle is kept."""
    for row in range(size):
        for entry in range(row):
            put(square, row, entry, real(0.0))
        put(square, row, row, real(diagonal))


@subroutine
def add_products(square: Singles, size: int, matrix: Singles, first: int, entries: int) -> None:
    """square += X X^H, for the X that starts at this row of `matrix`."""
    for row in range(size):
        for other in range(row + 1):
            (a, b), (c, d) = get(square, row, other), dot(matrix, first + row, matrix, first + other, entries)
            put(square, row, other, (a + c, b + d))


@subroutine
def factorise(square: Singles, size: int, least_pivot: float) -> None:
    """Into Cholesky's L, with the diagonal inverted. Only rounding takes a pivot below `least_pivot`."""
    for row in range(size):
        for entry in range(row + 1):
            (a, b), (c, d) = get(square, row, entry), dot(square, row, square, entry, entry)
            if entry < row:
                put(square, row, entry, scaled((a - c, b - d), get(square, entry, entry)[0]))
            else:
                put(square, row, row, real(1 / root(larger(a - c, least_pivot))))


@subroutine
def whiten(covariance: Singles, antennas: int, heard: Singles, beams: int) -> None:
    """`heard`, (antenna, beam), becomes inv(L) times itself, for the L of a `covariance` that includes it."""
    factorise(covariance, antennas, 1.0)
    for antenna in range(antennas):
        for beam in range(beams):
            rest = scaled(get(heard, antenna, beam), -1.0)
            for earlier in range(antenna):
                rest = plus(rest, get(covariance, antenna, earlier), get(heard, earlier, beam))
            put(heard, antenna, beam, scaled(rest, 0 - get(covariance, antenna, antenna)[0]))


@inline
def mmse_sinr(whitened: Singles, antennas: int, beam: int) -> Lanes:
    """x / (1 - x), with x = e^H inv(C) e: behind the linear receiver of the least mean square error."""
    x = spread(0)
    for antenna in range(antennas):
        x = x + power(get(whitened, antenna, beam))
    return smaller(x, 1) / larger(1 - x, 1 / MOST_SINR)
