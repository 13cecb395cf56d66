"""A kernel gives what NumPy gives, or refuses by name. Each test runs on every target of the compiler."""

import numpy as np
import pytest

from tweekmc.backend.arrays import namespace
from tweekmc.backend.compiler.graph import NotCompilableError
from tweekmc.backend.compiler.ufuncs import FORMULAS, TYPES
from tweekmc.backend.fusion import TABLE, fused
from tweekmc.backend.host import on_host

REALS = [0, 1, -1, 2, -2.5, 0.3, -7, 41.7, 1e-3, -3e4, 1e-25, -1e25, np.inf, -np.inf, np.nan]
WHOLES = [0, 1, -1, 2, -3, 7, 127, 128, 200, 255, 46341, -(2**31) + 1, 3 * 10**9, -(2**40), 2**53 + 1]
UFUNCS = sorted({one.__name__ for one in vars(np).values() if isinstance(one, np.ufunc) and not one.signature})


def values_of(kind):
    """Ordinary and awkward numbers of a type."""
    if np.dtype(kind).kind == "c":
        finite = np.array(REALS[1:12])
        return np.r_[finite + 1j * np.roll(finite, 1), 1e25 + 1e25j, 1e-25 - 1e-25j, -2, np.nan].astype(kind)
    return np.array(REALS if np.dtype(kind).kind == "f" else WHOLES).astype(kind)


def assert_same(found, expected, slack=0, message=""):
    """But for rounding, the sign of a zero, denormals, and which part of a complex number is not finite."""
    assert (found.dtype, found.shape) == (expected.dtype, expected.shape), message
    if expected.dtype.kind not in "fc":
        return np.testing.assert_array_equal(found, expected, message)
    limits, finite = np.finfo(expected.dtype), np.isfinite(expected)
    if expected.dtype.kind == "f":
        np.testing.assert_array_equal(found[~finite], expected[~finite], message)
    assert (np.isfinite(found) == finite).all(), message
    allowed = 100 * limits.eps * abs(expected) + limits.tiny + slack
    with np.errstate(all="ignore"):
        assert (abs(found - expected) <= allowed)[finite].all(), message


def as_numpy(target, function, *arguments):
    with np.errstate(all="ignore"):
        expected = function(*arguments)
    found = target(fused()(function), *arguments)
    for one, other in zip(*(own if isinstance(own, tuple) else [own] for own in (found, expected)), strict=True):
        assert_same(one, other)


@pytest.mark.parametrize("kind", TYPES)
def test_every_function_of_numpy_agrees_or_is_refused_by_name(target, kind):
    x, y = (grid.ravel() for grid in np.meshgrid(values_of(kind), values_of(kind)))
    functions, expected = {}, {}
    for name in UFUNCS:

        def function(x, y, ufunc=getattr(np, name)):  # noqa: B008
            # An angle of 1e25 has lost all its digits, and has a test of its own.
            periodic = ufunc in (np.sin, np.cos) or (ufunc is np.exp and x.dtype.kind == "c")
            return ufunc(namespace(x).where(abs(x * 1.0) > 1e5, x - x, x)) if periodic else ufunc(*(x, y)[: ufunc.nin])

        try:
            with np.errstate(all="ignore"):
                expected[name] = function(x, y)
        except (TypeError, ValueError):
            continue
        if name in FORMULAS[np.dtype(kind).kind]:
            functions[name] = function
            continue
        try:
            assert_same(target(fused()(function), x, y), expected[name], message=name)
        except NotCompilableError as error:
            assert f"numpy.{name}" in str(error) or "numpy.subtract" in str(error)
    together = target(fused()(lambda x, y: tuple(function(x, y) for function in functions.values())), x, y)
    for name, found in zip(functions, together, strict=True):
        slack = 1e-7 if name in ("sin", "cos") else 0
        if name == "power":  # Its error grows with the logarithm of the result.
            slack = 700 * np.finfo(kind).eps * abs(np.nan_to_num(found))
        assert_same(found, expected[name], slack, name)


@pytest.mark.parametrize("kind", ["int32", "int64", "float32", "float64", "complex64", "complex128"])
def test_powers_of_negative_numbers_and_of_zero(target, kind):
    exponents = [0, 1, 2, 3, 2.0, 3.0, 0.0, -1.0, -2.0, 0.5] + ([-2, -3] if "int" not in kind else [])
    exponents += [0.2, -1.5] if "complex" not in kind else []
    x = values_of(kind)[int("complex" in kind) : 9]
    as_numpy(target, lambda x: tuple(x**exponent for exponent in exponents), np.r_[x, values_of(kind)[-1:]])


@pytest.mark.parametrize("kind", TYPES[:6])
def test_every_cast_keeps_large_values(target, kind):
    x = values_of(kind) if "float" not in kind else np.array([0, -2.7, 200.9, 3e9, -(2.0**40)], kind)
    narrow = x[abs(x * 1.0) < 256]
    as_numpy(target, lambda x: (x * 1.0, *(x.astype(other) for other in ("?", "i8", "f4", "f8", "c8"))), x)
    as_numpy(target, lambda x: (x.astype("i4"), abs(x * 1).astype("u1")), narrow)


@pytest.mark.parametrize("kind", ["f4", "f8", "c8"])
def test_no_shortcut_hides_a_nan(target, kind):
    def shortcuts(x):
        root = namespace(x).sqrt(x.real)
        return 0 * x, 0 / x, root * root, root**2, np.maximum(x.real, np.nan), (x[:, None] * np.eye(2)[0])

    as_numpy(target, shortcuts, values_of(kind)[np.r_[:10, 12:15]])


@pytest.mark.parametrize("kind", ["?", "i4", "i8", "f4", "f8"])
def test_reductions_have_numpys_types_and_find_the_first_nan(target, kind):
    x = np.random.default_rng(0).choice(values_of(kind)[np.r_[:8, 11:15]], (40, 3))
    x = np.where(abs(x * 1.0) == 1e25, 5, x).astype(kind)
    names = ("sum", "prod", "mean", "max", "min", "argmax", "argmin")
    as_numpy(target, lambda x: (*(getattr(x, name)(axis=1) for name in names), x[:, :1].argmax(axis=1)), x)


def test_negative_places_count_from_the_end(target):
    @fused(table=TABLE)
    def looked_up(place, table, row):
        return table[place, place] + table[-2, place], namespace(row).take_along_axis(row, place[:, None], 1)

    arguments = np.array([-3, -2, -1, 0, 2]), np.arange(9.0).reshape(3, 3), np.arange(15.0).reshape(5, 3)
    for found, expected in zip(target(looked_up, *arguments), looked_up(*arguments), strict=True):
        assert_same(found, expected)


def test_constants_that_are_equal_but_of_other_types_get_other_kernels(target):
    scaled, x = fused()(lambda x, factor: x * factor), np.arange(9, dtype="i4")
    for factor in (2, 2.0, np.float32(2), np.int64(2)):
        assert_same(target(scaled, x, factor), x * factor)


@pytest.mark.parametrize(("kind", "mantissa"), [("f4", 23), ("f8", 52)])
def test_a_huge_angle_has_its_sine_within_its_own_rounding_or_nan(target, kind, mantissa):
    angle = np.geomspace(1e3, 1e30, 400).astype(kind)
    found = target(fused()(lambda x: np.sin(x)), angle)
    close = abs(found - np.sin(angle)) < 2 * np.spacing(angle)
    assert np.where(angle < 2.0 ** (mantissa - 1), close, np.isnan(found) | (abs(found - np.sin(angle)) < 1e-6)).all()


def written_to(x):
    x += 1
    return x


def written_to_a_part(x):
    z = x * 1j
    z.real[...] = x
    return z


def truncated(x):
    whole = x.astype(int)
    whole += 0.5
    return whole


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda x: np.tanh(x), "numpy.tanh on float64"),
        (lambda x: np.log1p(x), "numpy.log1p"),
        (lambda x: x % 2, "numpy.remainder"),
        (lambda x: (1j * x) ** x, "numpy.power on complex128"),
        (lambda x: x.astype(int) ** -1, "numpy.power"),
        (lambda x: np.add.accumulate(x, axis=1), "numpy.add.accumulate"),
        (lambda x: np.add(x, 1, dtype="f4"), "option dtype"),
        (lambda x: namespace(x).sort(x), "numpy.sort"),
        (lambda x: np.where(x > 0, x, 0), "numpy.where"),
        (lambda x: x.cumsum(axis=1), "cumsum"),
        (lambda x: x.astype("f2"), "float16"),
        (lambda x: (x * 1j).astype(float), "complex numbers into float64"),
        (lambda x: x @ np.ones(2), "numpy.matmul"),
        (lambda x: np.arange(3.0)[x.astype(int)], "index by them"),
        (lambda x: x.sum(axis=0), "axis of records"),
        (written_to, "write to its arguments"),
        (written_to_a_part, "part of a complex array"),
        (truncated, "put the float64"),
    ],
)
def test_what_a_kernel_cannot_do_is_refused_by_name(target, function, words):
    with pytest.raises(NotCompilableError, match=words):
        target(fused()(function), np.ones((9, 2)))


@pytest.mark.parametrize("array", [np.ones(9, ">f8"), np.ones(9, "i2"), np.ones(9, "f8,f4")["f0"]])
def test_arrays_that_a_cpu_would_misread_are_refused_or_copied(array):
    with on_host("compiled"):
        try:
            assert_same(fused()(lambda x: x + x)(array), array + array)
        except NotCompilableError as error:
            assert str(array.dtype) in str(error)


# Random expressions. Each step's result is compared with NumPy's for the kernel's own arguments of that step, so that
# no rounding error can grow, and the kernel is still compiled as a whole.
STEPS = [
    *("a + b", "a - b", "a * b", "a / b", "-a", "abs(a)", "a * a", "a ** c", "a * c", "c - a", "c / a", "a + c"),
    *("xp.sqrt(a)", "xp.log(a)", "xp.exp(a.real)", "xp.sin(xp.clip(a.real, -99, 99))", "xp.floor(a.real * 1.0)"),
    *("xp.hypot(a.real, b.real)", "xp.maximum(a, b)", "xp.minimum(a, c)", "a.real < b.real", "a.real >= c", "a != b"),
    *("xp.where(a.real > 0, b, c)", "xp.isfinite(a * 1.0)", "a.conj()", "a.imag", "a * 1j", "a & b", "~a", "a % b"),
]
CONSTANTS = [0, 1, -1, 2, 3, -2, 0.0, 1.0, 2.0, -2.0, 0.5, 1.7, np.float32(3), np.float64(-0.25)]


def step(text, values, first, second, constant):
    a, b = values[first % len(values)], values[second % len(values)]
    return eval(text, {"xp": namespace(a), "a": a, "b": b, "c": constant})


def rounding_of(text, values, first, second, constant):
    """A product need not be rounded before it is added, so a sum is only as right as its terms."""
    terms = [abs(values[place % len(values)] * 1.0) for place in (first, second)]
    if text in ("a + b", "a - b", "a + c", "c - a"):
        return np.nan_to_num(sum(2e-7 * term * (1e-8 if term.dtype == float else 1) for term in terms))
    return 1e-6 if "log" in text or "sin" in text else 0


@pytest.mark.parametrize("seed", range(40))
def test_random_expressions_agree_with_numpy(target, seed):
    generator = np.random.default_rng(seed)
    kinds = generator.choice(TYPES, 3).tolist()
    program = [
        (str(generator.choice(STEPS)), *generator.integers(99, size=2), CONSTANTS[generator.integers(len(CONSTANTS))])
        for _ in range(30)
    ]
    ordinary = {kind: np.delete(values_of(kind), [10, 11, 12] if "complex" in kind else [10, 11]) for kind in kinds}
    arguments, done = [generator.choice(ordinary[kind], 24) for kind in kinds], []

    def expression(x, y, z):
        values = [x, y, z]
        for line in program:
            try:
                with np.errstate(all="ignore"):
                    step(line[0], [np.ones(1, value.dtype) for value in values], *line[1:])
                values.append(step(line[0], values, *line[1:]))
                done.append(line)
            except (TypeError, ValueError, OverflowError) as error:  # NumPy refuses too, or the compiler by name.
                assert isinstance(error, NotCompilableError) or "Traced" not in str(error)
        return tuple(values)

    values = list(target(fused()(expression), *arguments))
    assert len(done) > 10
    for place, (text, *rest) in enumerate(done, len(kinds)):
        with np.errstate(all="ignore"):
            expected, slack = (function(text, values[:place], *rest) for function in (step, rounding_of))
            # Complex infinities, the signs of zeros on a branch cut, and the ends of the range may differ.
            used = [values[index % place] for index in rest[:2]]
            judged = np.ones(len(expected), bool)
            for value in (*used, expected):
                size = abs(value * 1.0)
                judged &= ~((size > 1e30) & np.isfinite(size)) & ~((size < 1e-30) & (size > 0))
                judged &= ~np.isinf(value) | (expected.dtype.kind != "c" and used[0].dtype.kind != "c")
        assert_same(values[place][judged], expected[judged], np.broadcast_to(slack, judged.shape)[judged], text)
