"""The LLVM text of the kernel that is being traced. The compiler's lock keeps that to one."""

import itertools

body: list[str] = []
allocations: list[str] = []
declarations: set[str] = set()
_numbers = itertools.count()


def new_name() -> str:
    """Return a name that nothing else has."""
    return f"%v{next(_numbers)}"


def result_of(instruction: str) -> str:
    """Write an instruction, and return the name of its result."""
    body.append(f"{(name := new_name())} = {instruction}")
    return name


def clear() -> None:
    """Start a new kernel."""
    for part in (body, allocations, declarations):
        part.clear()


def function(parameters: list[str]) -> str:
    """Return what was written as a module with one function, `kernel`."""
    head = f'define void @kernel({", ".join(parameters)}) nounwind "prefer-vector-width"="512" {{'
    return "\n".join([*sorted(declarations), head, *allocations, *body, "ret void", "}"])
