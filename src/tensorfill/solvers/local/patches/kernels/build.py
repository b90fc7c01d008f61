"""Compile the loops with numba. As a program, write their machine code to standard output."""

from __future__ import annotations

import sys
from typing import Any

import llvmlite.binding as llvm
import numba

from tensorfill.solvers.local.patches.kernels import assignment, conditioning, native, tracking
from tensorfill.solvers.local.patches.kernels.signatures import KERNELS, example, words

_STATUS_WORDS = 2  # where a compiled function puts its result and its exception


def dispatchers() -> dict[str, Any]:
    defined = vars(assignment) | vars(conditioning) | vars(tracking)
    return {name: defined[name] for name in KERNELS}


def _module(name: str, dispatcher: Any) -> Any:
    """Return one loop's LLVM module, with the loop under its plain name and nothing else public."""
    arguments = [example(kind) for kind in KERNELS[name]]
    types = tuple(map(numba.typeof, arguments))
    dispatcher.compile(types)
    module = llvm.parse_assembly(dispatcher.inspect_llvm(types))
    entry = module.get_function(dispatcher.overloads[types].fndesc.mangled_name)
    for value in (*module.functions, *module.global_variables):
        if not value.is_declaration:
            value.linkage = "internal"
    entry.name, entry.linkage = native.symbol(name), "external"
    if len(list(entry.arguments)) != _STATUS_WORDS + len(words(KERNELS[name], arguments)):
        raise RuntimeError("This release of numba passes arguments in another way.")
    return module


def machine_code() -> bytes:
    """Return an object file of all loops, which needs nothing of numba or Python."""
    machine = native.target_machine()
    module, *others = (_module(*entry) for entry in dispatchers().items())
    for other in others:
        module.link_in(other)
    passes = llvm.create_new_module_pass_manager()
    passes.add_global_dead_code_eliminate_pass()  # the wrappers for Python
    passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()))
    declared = (
        value for value in (*module.functions, *module.global_variables) if value.is_declaration
    )
    if needed := [value.name for value in declared if not value.name.startswith("llvm.")]:
        raise RuntimeError(f"The loops need {needed}.")
    return bytes(machine.emit_object(module))


if __name__ == "__main__":
    code = machine_code()
    native.link(code)  # If that fails, it is this process that ends.
    sys.stdout.buffer.write(code)
