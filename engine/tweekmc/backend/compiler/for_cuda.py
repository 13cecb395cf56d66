"""A traced function as a CUDA kernel, with one thread for each record, or for each bin of each record."""

import math
import struct
from collections.abc import Iterator

from tweekmc.backend.compiler.graph import Loop, Node, Schedule
from tweekmc.backend.compiler.program import ANY, Program

PRELUDE = """typedef unsigned char byte;
typedef long long whole;
typedef long long stride;  // In elements.
struct __align__(8) complex64 { float real, imag; };
struct __align__(16) complex128 { double real, imag; };
"""

TYPES = {"bool": "bool", "uint8": "byte", "int32": "int", "int64": "whole", "float32": "float", "float64": "double"}
TYPES |= {"complex64": "complex64", "complex128": "complex128"}

_SIGNS = {"add": "+", "subtract": "-", "multiply": "*", "divide": "/", "bitwise_and": "&", "bitwise_or": "|"}
_SIGNS |= {"less": "<", "less_equal": "<=", "equal": "==", "not_equal": "!="}
FORMULAS = {name: f"{{0}} {sign} {{1}}" for name, sign in _SIGNS.items()} | {
    "negative": "-{0}",
    "invert": "!{0}",
    "where": "{0} ? {1} : {2}",
    "within": "{0} < 0 || {0} > {1} ? {1} : {0}",
    "cast": "{0}",
    "confined": "{0}",
    "record": "record",
}
FUNCTIONS = {name: name for name in ("sqrt", "exp", "log", "sin", "cos", "floor", "rint", "copysign")}
FUNCTIONS |= {"absolute": "fabs", "arctan2": "atan2"}


def _literal(value: float) -> str:
    if isinstance(value, float) and not math.isfinite(value):
        return f"__longlong_as_double({struct.unpack('q', struct.pack('d', value))[0]}LL)"
    return repr(value).lower()


def _formula(node: Node, lanes: str) -> str:
    operation = node.operation
    detail = node.detail
    operands = [f"v{operand.number}" for operand in node.operands]
    if operation == "constant":
        return _literal(detail)
    if operation in ("stride", "length"):
        return "in{}_{}{}".format(*detail, ("_length" if operation == "length" else ""))
    if operation == "final":
        return f"v{detail[0].carried[detail[1]].number}"
    if operation == "load":
        own = "" if detail.lanes is None else f" + {lanes} * in{detail.argument}_{detail.lanes}"
        return f"in{detail.argument}[{operands[0]}{own}]" + {None: "", 0: ".real", 1: ".imag"}[detail.part]
    if operation == "absolute" and node.kind.startswith("int"):
        return "{0} < 0 ? -{0} : {0}".format(*operands)
    if operation in FUNCTIONS:
        suffix = "f" if node.kind == "float32" else ""
        return f"{FUNCTIONS[operation]}{suffix}({', '.join(operands)})"
    return FORMULAS[operation].format(*operands)


def _lines(schedule: Schedule, loop: Loop | None, lanes: str) -> Iterator[str]:
    for step in schedule.within(loop):
        if isinstance(step, Node):
            yield f"const {TYPES[step.kind]} v{step.number} = {_formula(step, lanes)};"
            continue
        state = schedule.state(step)
        index = f"v{step.index.number}"
        count = f"v{step.count.number}"
        yield from (f"{TYPES[own.kind]} v{own.number} = v{first.number};" for first, own, _ in state)
        yield f"if ({count}) {{" if step.once else f"for (whole {index} = 0; {index} < {count}; ++{index}) {{"
        yield from _lines(schedule, step, lanes)
        # One part of the state may follow from another, so none is changed until all are known.
        yield from (f"const {TYPES[own.kind]} next{own.number} = v{new.number};" for _, own, new in state)
        yield from (f"v{own.number} = next{own.number};" for _, own, _ in state)
        yield "}"


def source(program: Program) -> str:
    """The kernel's source."""
    parameters, stores = ["whole records", "whole bins"], []
    for number, argument in enumerate(program.arguments):
        parameters.append(f"const {TYPES[argument.dtype.name]}* in{number}")
        parameters += [f"stride in{number}_{axis}" for axis in range(len(argument.axes))]
        parameters += [f"whole in{number}_{axis}_length" for axis, name in enumerate(argument.axes) if name == ANY]
    for number, result in enumerate(program.results):
        parameters.append(f"{TYPES[result.dtype.name]}* out{number}")
        for row, nodes in enumerate(result.parts()):
            value = ", ".join(f"v{node.number}" for node in nodes)
            stores.append(f"out{number}[(record * {result.numbers.size} + {row}) * bins + bin] = {{{value}}};")
    lines = [
        f'extern "C" __global__ void {program.name}({", ".join(parameters)}) {{',
        "const whole thread = (whole)blockIdx.x * blockDim.x + threadIdx.x;",
        "if (thread >= records * bins) return;",
        "const whole record = thread / bins, bin = thread % bins;",
        *_lines(program.schedule, None, program.lanes),
        *stores,
        "}\n",
    ]
    return PRELUDE + "\n".join(lines)
