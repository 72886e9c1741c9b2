"""The linking hook: helpers are compiled with the least work, which shortens the first start."""

import functools
from typing import Any

import numba
from llvmlite import binding
from numba.core import codegen, compiler

from bpcfast.kernels.compiler import hooks


class _OnlyLinked(codegen.JITCodeLibrary):
    """Numba would optimise and load a helper, and again for each caller up to the kernel."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    @property
    def codegen(self) -> Any:
        return self if self._finalized else self._codegen

    def set_env(self, name: str, environment: Any) -> None:
        """Numba tells the loaded code where its Python objects are. A helper has neither."""


class _OnlyShrunk(_OnlyLinked):
    """Not for a helper that may reorder sums: other passes would round them otherwise."""

    def _optimize_functions(self, module: Any) -> None:
        """Only enough to shrink what each caller copies."""
        passes = binding.create_new_module_pass_manager()
        if not hasattr(passes, "add_sroa_pass"):  # before Numba 0.62
            return super()._optimize_functions(module)
        module.data_layout = self._codegen._data_layout
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
        passes.add_dead_code_elimination_pass()
        return passes.run(module, self._codegen._pass_builder())


class _Remembering:
    """A typing context that resolves each call only once. Numba asks again in every round."""

    def __init__(self, context: Any) -> None:
        self._context = context

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, given: Any, named: Any) -> Any:
        if named or (key := (function, *given)) not in _resolved:
            found = self._context.resolve_function_type(function, given, named)
            return found if named else _resolved.setdefault(key, found)
        return _resolved[key]


_resolved: dict[Any, Any] = {}


class _Linking(compiler.Compiler):
    def __init__(self, typing: Any, target: Any, library: Any, *others: Any) -> None:
        _, _, flags, _ = others
        library = (_OnlyLinked if flags.fastmath else _OnlyShrunk)(target.codegen(), "helper")
        super().__init__(typing, target, library, *others)
        self.state.typingctx = typing if flags.fastmath else _Remembering(typing)
        self.state.targetctx.get_abi_sizeof = functools.partial(_size, target)


@functools.cache
def _size(target: Any, kind: Any) -> int:
    return target.get_abi_sizeof(kind)


@functools.cache
def _works() -> bool:
    """It is tried on a tiny helper, when the first real one has to be compiled."""
    with hooks.attempt("linking"):
        overridden = "_optimize_functions", "_optimize_final_module", "_finalize_final_module"
        hooks.require(codegen.JITCodeLibrary, *overridden, "_finalized")
        double = numba.njit(pipeline_class=_Linking, no_cpython_wrapper=True)(lambda x: 2 * x)
        numba.njit(lambda x: double(x))(1)
    return "linking" not in hooks.switched_off


def pipeline(*arguments: Any, **keywords: Any) -> Any:
    """For the option `pipeline_class`."""
    return (_Linking if _works() else compiler.Compiler)(*arguments, **keywords)
