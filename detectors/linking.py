"""Compiles a kernel and all that it calls as one unit, as a C compiler's link-time optimiser does.

Left alone, numba gives each function in a chain of calls two wrappers, optimises it together with
all below it, and makes machine code of the lot; and it does so anew for each literal argument and
each length of an array in a record. Here a callee is only translated to LLVM's language. The
kernel that Python calls gathers these parts, and is optimised and made into machine code once.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from numba.core import compiler, event, types
from numba.core.codegen import JITCodeLibrary
from numba.core.cpu import CPUContext
from numba.core.targetconfig import ConfigStack
from numba.core.typing.templates import AbstractTemplate

from heartwire.detectors.shortcuts import replaced, with_shortcuts

_Types = tuple[Any, ...]


class _Part(JITCodeLibrary):  # type: ignore[misc]
    """A callee as it was translated: not optimised, and not linked to its own callees."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def finalize(self) -> None:
        self._finalized = True

    def _get_module_for_linking(self) -> Any:
        return self._final_module


class _Reduction(JITCodeLibrary):  # type: ignore[misc]
    """A callee that is vectorised alone, so that its caller has no say in the order of its sums."""

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Routine(_Reduction):
    """One of numba's own, such as ``max``. It too is optimised only where it is linked in."""

    _optimize_functions = _Part._optimize_functions

    def _optimize_final_module(self) -> None:
        pass

    @property
    def codegen(self) -> Any:
        return _WithoutMachineCode(self._codegen)


class _WithoutMachineCode:
    """A code generator that does not look in a routine's machine code for its environment."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)

    def set_env(self, name: str, environment: object) -> None:
        pass


class _Unit(JITCodeLibrary):  # type: ignore[misc]
    """The kernel that Python calls, with a private copy of each part."""

    _optimize_functions = _Part._optimize_functions

    def finalize(self) -> None:
        self._entries = {each.name for each in self.get_defined_functions()}
        reached = self._linking_libraries
        for library in reached:
            if isinstance(library, _Part):
                reached += [each for each in library._linking_libraries if each not in reached]
        # The linker takes from the others only what it has already seen a call to.
        reached.sort(key=lambda library: not isinstance(library, _Part))
        super().finalize()

    def _optimize_final_module(self) -> None:
        for function in self.get_defined_functions():
            if function.name.startswith("_ZN") and function.name not in self._entries:
                function.linkage = "internal"
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)


class UnitCompiler(compiler.Compiler):  # type: ignore[misc]
    """The pipeline for a call from Python."""

    def __init__(self, typing_context: Any, target: Any, _: None, *rest: Any) -> None:
        library = _Unit(target.codegen(), "kernel")
        library.enable_object_caching()
        super().__init__(typing_context, target, library, *rest)

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        codegen = self.state.targetctx.codegen()

        def create_library(name: str) -> Any:
            is_routine = ConfigStack().top().no_cpython_wrapper
            return (_Routine if is_routine else JITCodeLibrary)(codegen, name)

        with (
            replaced(codegen, "create_library", create_library),
            replaced(CPUContext, "create_cfunc_wrapper", lambda *_: None),  # C calls no routine.
        ):
            compiled = with_shortcuts(partial(super().compile_extra, function))
        for environment in compiled._find_referenced_environments():  # As on loading from a cache.
            codegen.set_env(environment.env_name, environment)
        return compiled


def callee_type(kernel: Any) -> Any:
    """Return the type that the dispatcher ``kernel`` has inside another kernel."""
    parts: dict[_Types, Any] = {}
    calls: dict[_Types, Callable[..., Any]] = {}

    class Callee(AbstractTemplate):  # type: ignore[misc]
        key = kernel.py_func
        prefer_literal = _is_reduction(kernel)  # Elsewhere, LLVM passes the constants on.

        def generic(self, positional: _Types, named: dict[str, Any]) -> Any:
            parameters, folded = kernel._compiler.fold_argument_types(positional, named)
            given, plain = tuple(folded), tuple(map(_as_plain_array, folded))
            if plain not in parts:
                parts[plain] = _translate(kernel, plain)
            if given not in calls:
                calls[given] = _call_to(parts[plain])
                kernel.targetctx.insert_func_defn([(calls[given], calls[given], given)])
            return parts[plain].signature.replace(args=given, pysig=parameters)

        def get_impl_key(self, signature: Any) -> object:
            return calls[signature.args]

    return types.Function(Callee)


def _translate(kernel: Any, arguments: _Types) -> Any:
    flags = compiler.Flags()
    kernel.targetdescr.options.parse_as_flags(flags, kernel.targetoptions)
    flags.no_compile = flags.no_cpython_wrapper = True
    kind = _Reduction if _is_reduction(kernel) else _Part
    library = kind(kernel.targetctx.codegen(), kernel.__name__)
    details = {"dispatcher": kernel, "args": arguments, "return_type": None}
    with event.trigger_event("numba:compile", data=details):
        return compiler.compile_extra(
            kernel.typingctx, kernel.targetctx, kernel.py_func, arguments, None, flags, {}, library
        )


def _call_to(part: Any) -> Callable[..., Any]:
    def call(context: Any, builder: Any, _: Any, values: Any) -> Any:
        context.add_linking_libs([part.library])
        return context.call_internal(builder, part.fndesc, part.signature, values)

    return call


def _is_reduction(kernel: Any) -> bool:
    return bool(kernel.targetoptions["fastmath"])


def _as_plain_array(argument: Any) -> Any:
    """An array in a record is passed just as any other, though its type has its shape in it."""
    if isinstance(argument, types.NestedArray):
        return types.Array(argument.dtype, argument.ndim, argument.layout)
    return argument
