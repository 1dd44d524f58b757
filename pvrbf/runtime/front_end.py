"""Short cuts through numba's typing and lowering, which spend much of their time on plain numbers."""

import operator
from collections.abc import Callable
from functools import cache
from typing import Any

from numba.core import ir, lowering, typed_passes, types
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import lower_builtin

_SCALARS = (types.Number, types.Boolean, types.Omitted)
_usual_call_type = types.Function.get_call_type
_call_types: dict[Any, Any] = {}


def remembered_call_type(function: Any, context: Any, kinds: Any, named: Any) -> Any:
    """For `Function.get_call_type`, which tries an operator's every overload anew at each use."""
    is_operator = getattr(function.typing_key, "__module__", "") == "_operator"
    if named or not is_operator or not all(isinstance(kind, _SCALARS) for kind in kinds):
        return _usual_call_type(function, context, kinds, named)
    if (key := (function, *kinds)) not in _call_types:
        _call_types[key] = _usual_call_type(function, context, kinds, named)
    return _call_types[key]


def _extreme(beats: Callable[[Any, Any], bool]) -> Callable[..., Any]:
    """Python's `min` or `max` of several numbers, emitted in place."""

    def handle(*numbers: Any) -> Any:
        raise NotImplementedError("only compiled code calls this")

    class Typing(AbstractTemplate):
        key = handle

        def generic(self, kinds: Any, _: Any) -> Any:
            common = self.context.unify_types(*map(types.unliteral, kinds))
            return signature(common, *[common] * len(kinds)) if isinstance(common, _SCALARS) else None

    def emit(context: Any, builder: Any, call: Any, codes: Any) -> Any:
        (best, *others), test = codes, context.get_function(beats, signature(types.boolean, *call.args[:2]))
        for other in others:
            best = builder.select(test(builder, (other, best)), other, best)
        return best

    infer_global(handle, types.Function(Typing))
    lower_builtin(handle, types.VarArg(types.Any))(emit)
    return handle


_EXTREMES = {"min": (min, _extreme(operator.lt)), "max": (max, _extreme(operator.gt))}


@register_pass(mutates_CFG=False, analysis_only=False)
class DirectExtremes(FunctionPass):
    """numba compiles a routine for `min` and `max` of each mix of types. Ours need none."""

    _name = "pvrbf_direct_extremes"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            for call in block.find_exprs("call"):
                for source in state.func_ir._definitions[call.func.name] if len(call.args) > 1 else ():
                    if isinstance(source, ir.Global) and source.name in _EXTREMES:
                        builtin, ours = _EXTREMES[source.name]
                        source.value = ours if source.value is builtin else source.value
        return False  # the shape of the code is as it was


class _Lower(lowering.Lower):
    """numba takes every value apart in search of arrays to count, and zeroes every variable after use."""

    def _is_counted(self, kind: Any) -> bool:
        return self.context.enable_nrt and _holds_memory(self.context.data_model_manager[kind])

    def incref(self, typ: Any, val: Any) -> None:
        if self._is_counted(typ):
            super().incref(typ, val)

    def decref(self, typ: Any, val: Any) -> None:
        if self._is_counted(typ):
            super().decref(typ, val)

    def delvar(self, name: str) -> None:
        if self._is_counted(self.typeof(name)):
            super().delvar(name)


@cache
def _holds_memory(model: Any) -> bool:
    return model.contains_nrt_meminfo()


@register_pass(mutates_CFG=True, analysis_only=False)
class LeanLowering(typed_passes.NativeLowering):
    _name = "pvrbf_lean_lowering"
    lowering_class = _Lower
