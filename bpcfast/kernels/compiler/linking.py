"""The linking hook: only whole kernels are optimised, which shortens the first start."""

import functools
from typing import Any

import numba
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


class _Linking(compiler.Compiler):
    def __init__(self, typing: Any, target: Any, library: Any, *others: Any) -> None:
        super().__init__(typing, target, _OnlyLinked(target.codegen(), "helper"), *others)


@functools.cache
def _works() -> bool:
    """It is tried on a tiny helper, when the first real one has to be compiled."""
    with hooks.attempt("linking"):
        overridden = "_optimize_final_module", "_finalize_final_module", "_finalized"
        hooks.require(codegen.JITCodeLibrary, *overridden)
        double = numba.njit(pipeline_class=_Linking, no_cpython_wrapper=True)(lambda x: 2 * x)
        numba.njit(lambda x: double(x))(1)
    return "linking" not in hooks.switched_off


def pipeline(*arguments: Any, **keywords: Any) -> Any:
    """For the option `pipeline_class`."""
    return (_Linking if _works() else compiler.Compiler)(*arguments, **keywords)
