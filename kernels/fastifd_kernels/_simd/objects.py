"""Turn compiled `cfunc`s into one object file, for a C linker."""

from collections.abc import Mapping
from typing import Any

from llvmlite import binding
from numba import config

_LLVM_OWN = "llvm."  # such names tell the code generator something, and must stay as they are


def object_code(functions: Mapping[str, Any]) -> bytes:
    """Position-independent code for the CPU that Numba is set to. Only the keys are visible to a linker.

    What the code still needs of Numba's runtime is left undefined.
    """
    module = None
    for symbol, function in functions.items():
        # `inspect_llvm` is empty for code that came from the cache.
        part = function._library._get_module_for_linking().clone()  # noqa: SLF001
        entry = part.get_function(function.native_name)
        entry.name, entry.linkage, entry.visibility = symbol, "external", "hidden"
        if module is None:
            module = part
        else:
            module.link_in(part)
    assert module is not None
    for value in (*module.functions, *module.global_variables):
        if not (value.is_declaration or value.name in functions or value.name.startswith(_LLVM_OWN)):
            value.linkage = "internal"

    machine = binding.Target.from_triple(module.triple).create_target_machine(
        cpu=config.CPU_NAME, features=config.CPU_FEATURES, opt=3, reloc="pic", codemodel="default"
    )
    passes = binding.create_new_module_pass_manager()
    passes.add_global_dead_code_eliminate_pass()  # such as the wrappers for calls from Python
    passes.run(module, binding.create_pass_builder(machine, binding.create_pipeline_tuning_options()))
    return machine.emit_object(module)
