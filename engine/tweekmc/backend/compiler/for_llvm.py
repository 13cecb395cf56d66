"""A traced function in LLVM's language, with the threads of a GPU side by side in the CPU's vector registers.

    for each record:
        what is the same for all of its bins
        for each vector of neighbouring bins:
            all the rest

Without bins, the vectors hold neighbouring records. The last vector overlaps the one before, so that every value
comes from the same instructions wherever it lies. A caller must therefore give at least one full vector.

Floating-point constants are passed at run time. Functions that differ only in those share their machine code.
"""

import collections
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from tweekmc.backend.compiler.graph import BOOL, Loop, Node
from tweekmc.backend.compiler.program import ANY, BIN, Program

NAME = "KERNEL"
TYPES = {"bool": "i1", "uint8": "i8", "int32": "i32", "int64": "i64", "float32": "float", "float64": "double"}
BITS = {"bool": 1, "uint8": 8, "int32": 32, "int64": 64, "float32": 32, "float64": 64}

ON_FLOATS = {"add": "fadd contract", "subtract": "fsub contract", "multiply": "fmul contract", "divide": "fdiv"}
ON_FLOATS |= {"less": "fcmp olt", "less_equal": "fcmp ole", "equal": "fcmp oeq", "not_equal": "fcmp une"}
ON_INTEGERS = {"add": "add", "subtract": "sub", "multiply": "mul", "bitwise_and": "and", "bitwise_or": "or"}
ON_INTEGERS |= {"less": "icmp slt", "less_equal": "icmp sle", "equal": "icmp eq", "not_equal": "icmp ne"}
ON_INTEGERS |= {"left_shift": "shl", "right_shift": "ashr"}
ON_BYTES = ON_INTEGERS | {"less": "icmp ult", "less_equal": "icmp ule"}
INSTRUCTIONS = {"float32": ON_FLOATS, "float64": ON_FLOATS, "uint8": ON_BYTES}
INTRINSICS = {name: name for name in ("sqrt", "floor", "rint", "copysign")} | {"absolute": "fabs", "within": "umin"}


class KernelSource(NamedTuple):
    """A function of two addresses: that of the parameters, each in 64 bits, and that of the `constants`."""

    text: str
    constants: np.ndarray  # Each in 64 bits, of which one in single precision fills the first half.
    width: int  # Of a vector.


def source(program: Program) -> KernelSource:
    """The kernel's source."""
    return _Writer(program).written()


class _Writer:
    """Writes instructions. A value's name begins with % and is its own for the whole function."""

    def __init__(self, program: Program) -> None:
        self.program, self.schedule = program, program.schedule
        kinds = collections.Counter(node.kind for node in self.schedule.nodes() if node.varies)
        self.width = 4 if kinds["float64"] > kinds["float32"] else 8
        self.entry: list[str] = []  # What is done once.
        self.lines: list[str] = []
        self.declarations: dict[str, None] = {}
        self.constants: list[bytes] = []
        self.numbers = itertools.count()
        self.block = "entry"
        self.names: dict[Node, str] = {}
        self.spread: dict[Node, str] = {}  # Vectors filled with a value that does not vary.
        self.pairs: dict[tuple[int, Node], str] = {}  # Complex numbers as they were read.
        self.stores: dict[Node, list[tuple[int, int, Sequence[Node]]]] = collections.defaultdict(list)

        places = itertools.count()
        self.records, self.bins = (self._parameter("i64", next(places)) for _ in range(2))
        self.inputs: list[str] = []
        self.sizes: dict[tuple[Any, ...], str] = {}
        for number, argument in enumerate(program.arguments):
            self.inputs.append(self._parameter("ptr", next(places)))
            sizes = [("stride", axis) for axis in range(len(argument.axes))]
            sizes += [("length", axis) for axis, name in enumerate(argument.axes) if name == ANY]
            self.sizes |= {(size, number, axis): self._parameter("i64", next(places)) for size, axis in sizes}
        self.outputs = [self._parameter("ptr", next(places)) for _ in program.results]
        self.length = self.bins if program.lanes == BIN else self.records

    def _put(self, instruction: str, lines: list[str] | None = None) -> str:
        name = f"%v{next(self.numbers)}"
        (self.lines if lines is None else lines).append(f"{name} = {instruction}")
        return name

    def _label(self, block: str) -> None:
        self.lines.append(f"{block}:")
        self.block = block

    def _parameter(self, kind: str, place: int, table: str = "%parameters") -> str:
        address = self._put(f"getelementptr i64, ptr {table}, i64 {place}", self.entry)
        return self._put(f"load {kind}, ptr {address}, !invariant.load !{{}}", self.entry)

    def _type(self, kind: str, varies: bool = True) -> str:
        return f"<{self.width} x {TYPES[kind]}>" if varies else TYPES[kind]

    def _shuffled(self, kind: str, length: int, first: str, second: str, order: Sequence[int]) -> str:
        vector = f"<{length} x {TYPES[kind]}>"
        mask = ", ".join(f"i32 {place}" for place in order)
        return self._put(f"shufflevector {vector} {first}, {vector} {second}, <{len(order)} x i32> <{mask}>")

    def _filled(self, kind: str, value: str) -> str:
        first = self._put(f"insertelement {self._type(kind)} poison, {TYPES[kind]} {value}, i32 0")
        return self._shuffled(kind, self.width, first, "poison", [0] * self.width)

    def _value(self, node: Node, varies: bool = True) -> str:
        """The name of a node's value, as a vector if `varies`."""
        return self.spread[node] if varies and not node.varies else self.names[node]

    def _call(self, result: str, function: str, arguments: Sequence[tuple[str, str]]) -> str:
        self.declarations[f"declare {result} @llvm.{function}({', '.join(kind for kind, _ in arguments)})"] = None
        return self._put(f"call {result} @llvm.{function}({', '.join(map(' '.join, arguments))})")

    def _suffix(self, kind: str, varies: bool) -> str:
        return (f"v{self.width}" if varies else "") + f"{'f' if kind.startswith('float') else 'i'}{BITS[kind]}"

    def _cast(self, value: str, old: str, new: str, varies: bool) -> str:
        floats = old.startswith("float"), new.startswith("float")
        wider = BITS[new] > BITS[old]
        unsigned = old in (BOOL, "uint8")
        if floats == (True, False) and new == "uint8":  # As NumPy does it, by way of a signed integer.
            return self._cast(self._cast(value, old, "int32", varies), "int32", new, varies)
        extension = "zext" if unsigned else "sext"
        instruction = {
            (True, True): "fpext" if wider else "fptrunc",
            (True, False): "fptosi",
            (False, True): "uitofp" if unsigned else "sitofp",
            (False, False): extension if wider else "trunc",
        }[floats]
        value = self._put(f"{instruction} {self._type(old, varies)} {value} to {self._type(new, varies)}")
        return self._put(f"freeze {self._type(new, varies)} {value}") if instruction == "fptosi" else value

    def _read(self, node: Node) -> str:
        """The values at a load's offsets. Complex ones come with their two parts in turn."""
        (offset,), (argument, lanes, part) = node.operands, node.detail
        kind, parts = "uint8" if node.kind == BOOL else node.kind, 1 if part is None else 2
        element = f"[{parts} x {TYPES[kind]}]"
        base = self.inputs[argument]
        place = self.names[offset]
        count = parts * (self.width if node.varies else 1)
        whole = f"<{count} x {TYPES[kind]}>" if count > 1 else TYPES[kind]
        if not offset.varies:
            place = place if lanes is None else self._put(f"add i64 {place}, %lane")
            address = self._put(f"getelementptr {element}, ptr {base}, i64 {place}")
            return self._put(f"load {whole}, ptr {address}, align 1, !invariant.load !{{}}")
        gathered, bits = "poison", f"i{parts * BITS[kind]}"
        for lane in range(self.width):
            own = self._put(f"extractelement {self._type(offset.kind)} {place}, i32 {lane}")
            own = own if lanes is None else self._put(f"add i64 {own}, {self._put(f'add i64 %lane, {lane}')}")
            address = self._put(f"getelementptr {element}, ptr {base}, i64 {own}")
            value = self._put(f"load {bits}, ptr {address}, align 1")
            gathered = self._put(f"insertelement <{self.width} x {bits}> {gathered}, {bits} {value}, i32 {lane}")
        return self._put(f"bitcast <{self.width} x {bits}> {gathered} to {whole}")

    def _load(self, node: Node) -> str:
        if node.detail.part is None:
            return self._cast(self._read(node), "uint8", BOOL, node.varies) if node.kind == BOOL else self._read(node)
        if (key := (node.detail.argument, node.operands[0])) not in self.pairs:
            self.pairs[key] = self._read(node)
        if not node.varies:
            return self._put(f"extractelement <2 x {TYPES[node.kind]}> {self.pairs[key]}, i32 {node.detail.part}")
        order = range(node.detail.part, 2 * self.width, 2)
        return self._shuffled(node.kind, 2 * self.width, self.pairs[key], "poison", order)

    def _source_of(self, node: Node) -> str:
        """The value of a node that has no operands."""
        if node.operation == "constant" and node.kind.startswith("float"):
            self.constants.append(np.array(node.detail, node.kind).tobytes().ljust(8, b"\0"))
            return self._parameter(TYPES[node.kind], len(self.constants) - 1, "%constants")
        if node.operation == "constant":
            return str(node.detail).lower()
        if node.operation == "final":
            return self.names[node.detail[0].carried[node.detail[1]]]
        return "%record" if node.operation == "record" else self.sizes[node.operation, *node.detail]

    def _computed(self, node: Node) -> str:
        operation, varies = node.operation, node.varies
        if not node.operands:
            return self._source_of(node)
        if operation == "load":
            return self._load(node)
        kind = node.operands[-1].kind
        values = [self._value(operand, varies) for operand in node.operands]
        own, is_float = self._type(kind, varies), kind.startswith("float")
        if operation in (table := INSTRUCTIONS.get(kind, ON_INTEGERS)):
            return self._put(f"{table[operation]} {own} {values[0]}, {values[1]}")
        if operation == "absolute" and not is_float:
            return self._call(own, f"abs.{self._suffix(kind, varies)}", [(own, values[0]), ("i1", "false")])
        if operation in INTRINSICS:
            name = f"{INTRINSICS[operation]}.{self._suffix(kind, varies)}"
            return self._call(own, name, [(own, value) for value in values])
        if operation == "cast":
            return self._cast(values[0], kind, node.kind, varies)
        if operation == "confined":
            return values[0]
        formula = {
            "negative": "fneg contract {own} {0}" if is_float else "sub {own} zeroinitializer, {0}",
            "invert": "icmp eq {own} {0}, zeroinitializer",
            "where": "select {condition} {0}, {own} {1}, {own} {2}",
            "bits": "bitcast {own} {0} to {new}",
        }[operation]
        condition, new = self._type(BOOL, varies), self._type(node.kind, varies)
        return self._put(formula.format(*values, own=own, condition=condition, new=new))

    def _define(self, node: Node, value: str) -> None:
        self.names[node] = value
        if not node.varies:
            self.spread[node] = self._filled(node.kind, value)

    def _store(self, number: int, row: int, nodes: Sequence[Node]) -> None:
        """Results are (record, row, bin), or without bins (row, record)."""
        kind, value = nodes[0].kind, self._value(nodes[0])
        if kind == BOOL:
            kind, value = "uint8", self._cast(value, BOOL, "uint8", varies=True)
        if len(nodes) == 2:
            order = [lane + part * self.width for lane in range(self.width) for part in (0, 1)]
            value = self._shuffled(kind, self.width, value, self._value(nodes[1]), order)
        before = self._put(f"mul i64 %record, {self.program.results[number].numbers.size}")
        start = self._put(f"mul i64 {self._put(f'add i64 {before}, {row}')}, {self.length}")
        place = self._put(f"add i64 {start}, %lane")
        address = self._put(f"getelementptr [{len(nodes)} x {TYPES[kind]}], ptr {self.outputs[number]}, i64 {place}")
        self.lines.append(f"store <{len(nodes) * self.width} x {TYPES[kind]}> {value}, ptr {address}, align 1")

    def _steps(self, steps: Sequence[Node | Loop]) -> None:
        for step in steps:
            if isinstance(step, Loop):
                self._loop(step)
                continue
            self._define(step, self._computed(step))
            if step.varies:
                for store in self.stores.pop(step, ()):  # At once, which frees its register.
                    self._store(*store)

    def _loop(self, loop: Loop) -> None:
        """It goes on while any thread of the vector needs it. The others keep their state."""
        number = next(self.numbers)
        before = self.block
        state = self.schedule.state(loop)
        head = f"head{number}"
        body = f"body{number}"
        end = f"end{number}"
        varies = loop.count.varies
        self.lines.append(f"br label %{head}")
        self._label(head)
        top, index, active = len(self.lines), f"%index{number}", self.names[loop.count]
        self.names |= {
            own: self._value(first) if loop.once else f"%state{number}.{index}"
            for index, (first, own, _) in enumerate(state)
        }
        if not loop.once:
            self._define(loop.index, index)
            active = self._put(f"icmp slt {self._type('int64', varies)} {self._value(loop.index, varies)}, {active}")
        lanes = self._put(f"bitcast {self._type(BOOL)} {active} to i{self.width}") if varies else active
        wanted = self._put(f"icmp ne i{self.width if varies else 1} {lanes}, 0")
        self.lines.append(f"br i1 {wanted}, label %{body}, label %{end}")
        self._label(body)
        self._steps(list(self.schedule.within(loop)))
        joins = []
        for position, (first, own, following) in enumerate(state):
            kind, new = self._type(own.kind), self._value(following)
            if varies:
                new = self._put(f"select {self._type(BOOL)} {active}, {kind} {new}, {kind} {self.names[own]}")
            origin = head if loop.once else before
            joins.append(
                f"%state{number}.{position} = phi {kind} [{self._value(first)}, %{origin}], [{new}, %{self.block}]"
            )
        if not loop.once:
            joins.append(f"{index} = phi i64 [0, %{before}], [{self._put(f'add i64 {index}, 1')}, %{self.block}]")
        self.lines.append(f"br label %{end if loop.once else head}")
        self._label(end)
        place = len(self.lines) if loop.once else top
        self.lines[place:place] = joins
        self.names |= {own: f"%state{number}.{index}" for index, (_, own, _) in enumerate(state)}

    def written(self) -> KernelSource:
        for number, result in enumerate(self.program.results):
            for row, nodes in enumerate(result.parts()):
                self.stores[max(nodes, key=lambda node: (node.varies, node.number))].append((number, row, nodes))
        steps = list(self.schedule.within(None))
        self.lines += [f"%last = sub i64 {self.length}, {self.width}", "br label %records"]
        self._label("records")
        self.lines.append("%record = phi i64 [0, %entry], [%next.record, %record.done]")
        self._steps([step for step in steps if isinstance(step, Node) and not step.varies])
        self.lines.append("br label %lanes")
        self._label("lanes")
        self.lines.append("%lane = phi i64 [0, %records], [%next.lane, %lane.done]")
        self._steps([step for step in steps if isinstance(step, Loop) or step.varies])
        for store in itertools.chain.from_iterable(self.stores.values()):
            self._store(*store)
        ending = f"""br label %lane.done
            lane.done:
            %ahead = add i64 %lane, {self.width}
            %fits = icmp slt i64 %ahead, %last
            %next.lane = select i1 %fits, i64 %ahead, i64 %last
            %more.lanes = icmp slt i64 %lane, %last
            br i1 %more.lanes, label %lanes, label %record.done
            record.done:
            %next.record = add i64 %record, 1
            %more.records = icmp slt i64 %next.record, {self.records if self.program.lanes == BIN else 1}
            br i1 %more.records, label %records, label %done
            done:
            ret void
            }}"""
        opening = f"define void @{NAME}(ptr noalias %parameters, ptr noalias %constants) nounwind {{\nentry:"
        text = "\n".join([*self.declarations, opening, *self.entry, *self.lines, ending])
        return KernelSource(text, np.frombuffer(b"".join(self.constants) or bytes(8), np.int64).copy(), self.width)
