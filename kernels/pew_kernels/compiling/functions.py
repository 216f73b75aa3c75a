"""Small functions that go straight from LLVM's IR to machine code, in milliseconds, and are freed once unused."""

import functools
import threading
from typing import Any

from llvmlite import binding, ir
from numba import config

from pew_kernels.compiling.interrupts import kept_from_llvm

_compiling = threading.Lock()


def target_features() -> str:
    """Those of the CPU that Numba compiles for."""
    if config.CPU_FEATURES is not None:
        return config.CPU_FEATURES
    try:
        features = binding.get_host_cpu_features()
    except RuntimeError:
        return ""
    has = {name: is_there and (config.ENABLE_AVX or not name.startswith("avx")) for name, is_there in features.items()}
    return ",".join(f"{'+' if is_there else '-'}{name}" for name, is_there in sorted(has.items()))


def _new_machine(cpu: str = "", features: str = "") -> Any:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    target = binding.Target.from_triple(binding.get_process_triple())
    return target.create_target_machine(cpu, features, opt=2, codemodel="jitdefault", jit=True)


@functools.cache
def _machine() -> Any:
    return _new_machine(binding.get_host_cpu_name() if config.CPU_NAME is None else config.CPU_NAME, target_features())


class Functions:
    """The machine code of a module's functions. Their `addresses` are good for as long as this is held."""

    def __init__(self, module: ir.Module) -> None:
        # In a context of its own, since LLVM frees constants and types only with that.
        with _compiling, kept_from_llvm():
            self._context = binding.create_context()
            with binding.parse_assembly(str(module), self._context) as parsed:
                parsed.triple, parsed.data_layout = _machine().triple, str(_machine().target_data)
                code = _machine().emit_object(parsed)
            # An engine owns its machine. This one only links, which spares setting another up for compiling.
            empty = binding.parse_assembly("", self._context)
            self._engine = binding.create_mcjit_compiler(empty, _new_machine())
            self._engine.remove_module(empty)
            empty.close()
            self._engine.add_object_file(binding.ObjectFileRef.from_data(code))
            self._engine.finalize_object()
            names = [function.name for function in module.functions if not function.is_declaration]
            self.addresses = {name: self._engine.get_function_address(name) for name in names}
            self._context.close()
