"""Passing a named tuple of arrays by reference inside a kernel.

Numba passes a tuple member by member, and an array as seven words or more. With the solver's
workspace that is hundreds of arguments a call, which costs more to compile than the algorithms.
"""

from typing import Any, TypeVar

from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    lower_builtin,
    lower_getattr_generic,
    models,
    register_model,
    type_callable,
)

Members = TypeVar("Members")


class _Reference(types.Type):
    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"Reference({target})")

    @property
    def mangling_args(self) -> tuple[str, tuple[()]]:
        return self.target.instance_class.__name__, ()


@register_model(_Reference)
class _Pointer(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Reference) -> None:
        super().__init__(manager, kind, manager.lookup(kind.target).get_value_type().as_pointer())


@infer_getattr
class _Members(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, kind: _Reference, name: str) -> Any:  # type: ignore[override]
        member = kind.target[kind.target.fields.index(name)]
        return _Reference(member) if isinstance(member, types.BaseNamedTuple) else member


@lower_getattr_generic(_Reference)
def _member(context: Any, builder: Any, kind: _Reference, pointer: Any, name: str) -> Any:
    at = kind.target.fields.index(name)
    address = cgutils.gep_inbounds(builder, pointer, 0, at)
    return address if isinstance(kind.target[at], types.BaseNamedTuple) else builder.load(address)


def by_reference(members: Members) -> Members:
    """Return the tuple as a pointer into the calling kernel's frame, valid until that returns."""
    return members


@type_callable(by_reference)
def _type_reference(context: Any) -> Any:
    return lambda members: _Reference(members)


@lower_builtin(by_reference, types.BaseNamedTuple)
def _store_on_stack(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return cgutils.alloca_once_value(builder, arguments[0])
