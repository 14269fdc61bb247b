"""3-vectors and symmetric 3x3 matrices as tuples, which kernels keep in registers."""

import math

from .compiled import Array, Record, helper

Vec = tuple[float, float, float]
Sym = tuple[float, float, float, float, float, float]  # xx xy xz yy yz zz
Mat = tuple[Vec, Vec, Vec]  # rows

ZERO: Vec = (0.0, 0.0, 0.0)
NOTHING: Sym = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
IDENTITY: Sym = (1.0, 0.0, 0.0, 1.0, 0.0, 1.0)


def fields(names: str, kind: str) -> list[tuple[str, str]]:
    """Fields of a structured dtype, all of one kind."""
    return [(name, kind) for name in names.split()]


VEC = "x y z"
SYM = "xx xy xz yy yz zz"


@helper
def vec_of(record: Record) -> Vec:
    return record.x + 0.0, record.y + 0.0, record.z + 0.0


@helper
def sym_of(r: Record) -> Sym:
    return r.xx + 0.0, r.xy + 0.0, r.xz + 0.0, r.yy + 0.0, r.yz + 0.0, r.zz + 0.0


@helper
def set_vec(record: Record, a: Vec) -> None:
    record.x, record.y, record.z = a


@helper
def set_sym(record: Record, S: Sym) -> None:
    record.xx, record.xy, record.xz, record.yy, record.yz, record.zz = S


@helper
def row_of(points: Array, i: int) -> Vec:
    return points[i, 0] + 0.0, points[i, 1] + 0.0, points[i, 2] + 0.0


@helper
def set_row(points: Array, i: int, a: Vec) -> None:
    points[i, 0], points[i, 1], points[i, 2] = a


@helper
def split_pose(T: Array) -> tuple[Mat, Vec]:
    return (row_of(T, 0), row_of(T, 1), row_of(T, 2)), (T[0, 3], T[1, 3], T[2, 3])


@helper
def add(a: Vec, b: Vec, scale: float) -> Vec:
    """a + scale b"""
    return a[0] + scale * b[0], a[1] + scale * b[1], a[2] + scale * b[2]


@helper
def sub(a: Vec, b: Vec) -> Vec:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@helper
def scaled(a: Vec, scale: float) -> Vec:
    return scale * a[0], scale * a[1], scale * a[2]


@helper
def dot(a: Vec, b: Vec) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@helper
def cross(a: Vec, b: Vec) -> Vec:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@helper
def rotate(R: Mat, a: Vec) -> Vec:
    return dot(R[0], a), dot(R[1], a), dot(R[2], a)


@helper
def transposed(R: Mat) -> Mat:
    (a, b, c), (d, e, f), (g, h, i) = R
    return (a, d, g), (b, e, h), (c, f, i)


@helper
def unrotate(R: Mat, a: Vec) -> Vec:
    """R' a"""
    return add(add(scaled(R[0], a[0]), R[1], a[1]), R[2], a[2])


@helper
def product(A: Mat, B: Mat) -> Mat:
    return unrotate(B, A[0]), unrotate(B, A[1]), unrotate(B, A[2])


@helper
def rows(S: Sym) -> Mat:
    return (S[0], S[1], S[2]), (S[1], S[3], S[4]), (S[2], S[4], S[5])


@helper
def times(S: Sym, a: Vec) -> Vec:
    return rotate(rows(S), a)


@helper
def outer(a: Vec) -> Sym:
    return a[0] * a[0], a[0] * a[1], a[0] * a[2], a[1] * a[1], a[1] * a[2], a[2] * a[2]


@helper
def add_sym(A: Sym, B: Sym, scale: float) -> Sym:
    """A + scale B"""
    xx, xy, xz = add((A[0], A[1], A[2]), (B[0], B[1], B[2]), scale)
    yy, yz, zz = add((A[3], A[4], A[5]), (B[3], B[4], B[5]), scale)
    return xx, xy, xz, yy, yz, zz


@helper
def sandwich(M: Mat, S: Sym) -> Sym:
    """M S M'"""
    a, b, c = times(S, M[0]), times(S, M[1]), times(S, M[2])
    return dot(M[0], a), dot(M[0], b), dot(M[0], c), dot(M[1], b), dot(M[1], c), dot(M[2], c)


@helper
def adjugate(S: Sym) -> Sym:
    x, y, z = rows(S)
    a, b, c = cross(y, z), cross(z, x), cross(x, y)
    return a[0], a[1], a[2], b[1], b[2], c[2]


@helper
def inverse(S: Sym) -> Sym:
    A = adjugate(S)
    return add_sym(NOTHING, A, 1.0 / dot(rows(S)[0], rows(A)[0]))


@helper
def eigenvalues(S: Sym) -> Vec:
    """Ascending, by the trigonometric solution of the characteristic cubic."""
    mean = (S[0] + S[3] + S[5]) / 3.0
    x, y, z = rows(add_sym(S, IDENTITY, -mean))
    spread = math.sqrt((dot(x, x) + dot(y, y) + dot(z, z)) / 6.0) + 1e-30
    cosine = dot(x, cross(y, z)) / (2.0 * spread * spread * spread)
    c = math.cos(math.acos(min(1.0, max(-1.0, cosine))) / 3.0)
    s = math.sqrt(max(0.0, 3.0 * (1.0 - c * c)))
    return mean - spread * (c + s), mean - spread * (c - s), mean + 2.0 * spread * c


@helper
def eigenvector(S: Sym, value: float) -> Vec:
    """The unit eigenvector of a simple eigenvalue: any non-zero row of adj(S - value I)."""
    x, y, z = rows(adjugate(add_sym(S, IDENTITY, -value)))
    best = x if abs(x[0]) > abs(y[1]) else y
    best = best if max(abs(x[0]), abs(y[1])) > abs(z[2]) else z
    length = math.sqrt(dot(best, best))
    return scaled(best, 1.0 / length) if length > 0.0 else (0.0, 0.0, 1.0)
