"""Python that writes LLVM's vector code: the ground that `lanes` stands on.

A `routine` runs once, while its caller is compiled. Its arguments are `Value` and `Memory` objects, whose
operators emit instructions. So Python's own loops and branches unroll and specialise it, one source serves
single and double precision, and numba's type inference, which is most of the time to compile, is skipped.
"""

from collections.abc import Iterator, Sequence
from functools import partialmethod
from typing import Any

from llvmlite import ir
from numba.core import cgutils, codegen, config

# What numba compiles for, which its settings can make less than the processor offers. LLVM aborts the
# process on an instruction that the target lacks.
_FEATURES: str | None = vars(config)["CPU_FEATURES"]
WIDTH = 8 if "+avx512f" in (codegen.get_host_cpu_features() if _FEATURES is None else _FEATURES) else 4

SINGLE, DOUBLE, INDEX = ir.FloatType(), ir.DoubleType(), ir.IntType(64)
LANE = ir.IntType(32)
#: Twice as many sums fit the sixteen registers of AVX2, beside their operands.
ROWS = 6


def lanes_of(kind: Any, registers: int = 2) -> int:
    return registers * WIDTH * (2 if kind == SINGLE else 1)


class Value:
    """A number or a vector. In arithmetic a vector's type wins, and otherwise the wider one."""

    def __init__(self, builder: Any, code: Any) -> None:
        self.builder, self._code = builder, code

    @property
    def code(self) -> Any:
        return self._code

    @property
    def lanes(self) -> int:
        """0 for a number."""
        return getattr(self._code.type, "count", 0)

    @property
    def kind(self) -> Any:
        return self._code.type.element if self.lanes else self._code.type

    @property
    def _rank(self) -> tuple[int, int]:
        return self.lanes, self.kind.width if isinstance(self.kind, ir.IntType) else 65 + (
            self.kind == DOUBLE
        )

    def emit(self, instruction: str, *arguments: Any, **options: Any) -> "Value":
        return Value(self.builder, getattr(self.builder, instruction)(*arguments, **options))

    def _shaped(self, kind: Any) -> Any:
        return ir.VectorType(kind, self.lanes) if self.lanes else kind

    def to(self, kind: Any) -> "Value":
        """Convert between precisions, between widths of integers, or from one sort to the other."""
        if kind == self.kind:
            return self
        if isinstance(kind, ir.IntType) and isinstance(self.kind, ir.IntType):
            name = "trunc" if kind.width < self.kind.width else "sext" if self.kind.width > 1 else "zext"
        elif isinstance(kind, ir.IntType) or isinstance(self.kind, ir.IntType):
            name = "fptosi" if isinstance(kind, ir.IntType) else "sitofp"
        else:
            name = "fpext" if kind == DOUBLE else "fptrunc"
        return self.emit(name, self.code, self._shaped(kind))

    def view(self, kind: Any) -> "Value":
        return self.emit("bitcast", self.code, self._shaped(kind))

    def pick(self, lanes: Sequence[int], other: "Value | None" = None) -> "Value":
        """The chosen lanes of this vector, followed by the other."""
        chosen = ir.VectorType(LANE, len(lanes))(list(lanes))
        return self.emit("shuffle_vector", self.code, (other or self).code, chosen)

    def spread(self, lanes: int) -> "Value":
        """A number in every lane."""
        first = self.emit("insert_element", ir.VectorType(self.kind, lanes)(ir.Undefined), self.code, LANE(0))
        return first.pick([0] * lanes)

    def like(self, other: "Value | float") -> "Value":
        """The other, in our type."""
        if not isinstance(other, Value):
            return Value(
                self.builder, self._code.type(other if isinstance(self.kind, ir.IntType) else float(other))
            )
        other = other.to(self.kind)
        return other.spread(self.lanes) if self.lanes and not other.lanes else other

    def _operate(self, real: str, whole: str, other: "Value | float", swap: bool = False) -> "Value":
        ruling = other if isinstance(other, Value) and other._rank > self._rank else self
        pair = (ruling.like(self).code, ruling.like(other).code)[:: -1 if swap else 1]
        if real in ("<", "<=", ">"):
            return self.emit(
                "icmp_signed" if isinstance(ruling.kind, ir.IntType) else "fcmp_ordered", real, *pair
            )
        if isinstance(ruling.kind, ir.IntType):
            return self.emit(whole, *pair)
        return self.emit(real, *pair, flags=["contract"])

    __add__ = __radd__ = partialmethod(_operate, "fadd", "add")
    __mul__ = __rmul__ = partialmethod(_operate, "fmul", "mul")
    __sub__ = partialmethod(_operate, "fsub", "sub")
    __rsub__ = partialmethod(_operate, "fsub", "sub", swap=True)
    __truediv__ = partialmethod(_operate, "fdiv", "sdiv")
    __rtruediv__ = partialmethod(_operate, "fdiv", "sdiv", swap=True)
    __and__ = partialmethod(_operate, "", "and_")
    __or__ = partialmethod(_operate, "", "or_")
    __lshift__ = partialmethod(_operate, "", "shl")
    __rshift__ = partialmethod(_operate, "", "lshr")
    __lt__ = partialmethod(_operate, "<", "")
    __le__ = partialmethod(_operate, "<=", "")
    __gt__ = partialmethod(_operate, ">", "")

    def __invert__(self) -> "Value":
        return self.emit("not_", self.code)

    def __getitem__(self, lane: int) -> "Value":
        return self.emit("extract_element", self.code, LANE(lane))


class Variable(Value):
    """A value that lasts from one turn of a `loop` to the next. `+=` and `set` change it."""

    def __init__(self, first: Value) -> None:
        super().__init__(first.builder, first.code)
        self._slot = cgutils.alloca_once_value(self.builder, first.code)

    @property
    def code(self) -> Any:
        return self.builder.load(self._slot)

    def set(self, value: Value) -> None:
        self.builder.store(self.like(value).code, self._slot)

    def __iadd__(self, other: Value | float) -> "Variable":  # type: ignore[misc]
        self.set(self + other)
        return self


class Memory:
    """A C-contiguous array, as if flat. Nothing checks an offset."""

    def __init__(self, builder: Any, start: Any, kind: Any) -> None:
        self.builder, self.start, self.kind = builder, start, kind

    def __add__(self, offset: Value | int) -> "Memory":
        """The array from an offset on."""
        index = offset.to(INDEX).code if isinstance(offset, Value) else INDEX(offset)
        return Memory(self.builder, self.builder.gep(self.start, [index]), self.kind)

    def view(self, kind: Any) -> "Memory":
        return Memory(self.builder, self.builder.bitcast(self.start, kind.as_pointer()), kind)

    def zeros(self, lanes: int) -> Value:
        return Value(self.builder, ir.VectorType(self.kind, lanes)(None))

    def load(self, offset: Value | int, lanes: int = 0) -> Value:
        """A vector of consecutive elements, or with no `lanes` a number."""
        at = (self + offset).view(ir.VectorType(self.kind, lanes) if lanes else self.kind)
        return Value(self.builder, self.builder.load(at.start, align=4))

    def gather(self, offsets: Value) -> Value:
        """The elements at a vector of offsets."""
        return vector([self.load(offsets[lane]) for lane in range(offsets.lanes)])

    def store(self, offset: Value | int, value: Value) -> None:
        code = value.to(self.kind).code
        self.builder.store(code, (self + offset).view(code.type).start, align=4)

    def add(self, offset: Value | int, value: Value) -> None:
        self.store(offset, self.load(offset, value.lanes) + value)

    __getitem__, __setitem__ = load, store


def loop(start: Value | int, stop: Value, step: int = 1) -> Iterator[Value]:
    """`range` when the code runs. Python passes through the body once."""
    builder, first = stop.builder, stop.to(INDEX).like(start)
    with cgutils.for_range_slice(builder, first.code, stop.to(INDEX).code, INDEX(step)) as (index, _):
        yield Value(builder, index)


def when(test: Value) -> Any:
    """A `with` block that runs only where the test holds."""
    return test.builder.if_then(test.code)


def where(test: Value, chosen: Value, otherwise: Value | float) -> Value:
    return test.emit("select", test.code, chosen.code, chosen.like(otherwise).code)


def counting(lanes: int, first: Value) -> Value:
    """first, first + 1 and so on."""
    return Value(first.builder, ir.VectorType(LANE, lanes)(list(range(lanes)))) + first


def lane_bits(test: Value) -> Value:
    """A number whose bit i is set where lane i of the test holds."""
    return test.emit("zext", test.emit("bitcast", test.code, ir.IntType(test.lanes)).code, INDEX)


def at_least(x: Value, floor: Value | float) -> Value:
    return where(x < floor, x.like(floor), x)


def at_most(x: Value, ceiling: Value | float) -> Value:
    return where(x > ceiling, x.like(ceiling), x)


def precisions(single: Value) -> Iterator[Any]:
    """A loop over this emits its body in both precisions, and `single` chooses one when the code runs."""
    for kind, chosen in ((SINGLE, single), (DOUBLE, ~single)):
        with when(chosen):
            yield kind


def block_product(
    depth: Value,
    left: Sequence[Memory],
    left_step: Value | int,
    right: Memory,
    lanes: int,
    right_step: Value | int | None = None,
) -> Sequence[Value]:
    """Σ_k left[i][k left_step] right[k], for each i, where right has rows of `lanes`, `right_step` apart.

    It is best for `ROWS` by two registers.
    """
    sums = [Variable(right.zeros(lanes)) for _ in left]
    for k in loop(0, depth):
        vector = right.load(k * (lanes if right_step is None else right_step), lanes)
        for row, factors in zip(sums, left, strict=True):
            row += vector * factors[k * left_step]
    return sums


def column_panels(columns: Value, lanes: int) -> Iterator[tuple[Value, Value, Value]]:
    """Cover at least `lanes` columns by vectors: the columns done before, the first one, and which are new.

    The last vector overlaps the one before it, so that no array needs padding.
    """
    for done in loop(0, columns, lanes):
        first = at_most(done, columns - lanes)
        yield done, first, counting(lanes, first) > done - 1


def vector(numbers: Sequence[Value]) -> Value:
    values = numbers[0].spread(len(numbers))
    for lane, number in enumerate(numbers[1:], 1):
        values = values.emit("insert_element", values.code, number.code, LANE(lane))
    return values


def joined(parts: Sequence[Value]) -> Value:
    """One vector from a power of two of equal ones."""
    while len(parts) > 1:
        parts = [a.pick(range(2 * a.lanes), b) for a, b in zip(parts[::2], parts[1::2], strict=True)]
    return parts[0]


def split(x: Value, count: int) -> list[Value]:
    return [x.pick(range(at, at + x.lanes // count)) for at in range(0, x.lanes, x.lanes // count)]


def total(x: Value) -> Value:
    """The sum of the lanes."""
    while x.lanes > 1:
        low, high = split(x, 2)
        x = low + high
    return x[0]
