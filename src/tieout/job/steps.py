"""The steps of an imputation strategy, and what an imputation method is."""

from __future__ import annotations

from collections.abc import Mapping
from importlib import import_module
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, get_args

from pydantic import Field, InstanceOf, model_validator

from tieout.errors import suggestion
from tieout.job.fields import Names, Section

if TYPE_CHECKING:
    from tieout.data.state import State
    from tieout.imputation.method import Model, StepContext

# Each is the module of that name in `tieout.imputation.methods`, loaded when a job names it.
METHOD_NAMES = (
    "auto", "mean", "ratio", "regression", "cold_deck", "hot_deck", "nearest_neighbour",
    "ratio_hot_deck", "pmm", "constrained_regression", "dirichlet", "singular_normal",
    "truncated_normal", "sequential", "first_order", "markov", "link",
)  # fmt: skip
# What a record's result rests on, beside the model: itself, the donors that are left, or the file.
Reach = Literal["record", "donors", "file"]
REACHES = get_args(Reach)
Iterations = Annotated[int | None, Field(ge=1, le=100_000)]  # None for the method's own default


class Method(Section):
    """An imputation method. Its fields are its options, and its class variables its traits."""

    name: ClassVar[str]
    banff_status: ClassVar[str]
    reach: ClassVar[Reach] = "record"
    is_random: ClassVar[bool] = False  # even without `draw`
    # It follows units through the series, and is fitted on every response: none is left out by
    # sampling, or for being very large.
    reads_series: ClassVar[bool] = False
    by_route: ClassVar[bool] = False  # a joint model, fitted for each route through the questions
    # What a variance replicate uses in its place, if it lacks an expectation or a draw form.
    expectation_by: ClassVar[str | None] = None
    draws_by: ClassVar[str | None] = None

    @property
    def condition(self) -> str | None:
        """What a response must meet for the method to learn from it, in the rule language."""
        return None

    def fit(self, context: StepContext, sample: State) -> Model:
        """Return a model that proposes values, or raise NotApplicable."""
        raise NotImplementedError


def method_class(name: str) -> type[Method]:
    """Return the method of a name."""
    members = vars(import_module(f"tieout.imputation.methods.{name}")).values()
    classes = (one for one in members if isinstance(one, type) and issubclass(one, Method))
    return next(one for one in classes if getattr(one, "name", None) == name)


def _options() -> dict[str, list[type[Method]]]:
    """Return each option with the methods that take it."""
    owners: dict[str, list[type[Method]]] = {}
    for method in map(method_class, METHOD_NAMES):
        for option in method.model_fields:
            owners.setdefault(option, []).append(method)
    return owners


class Step(Section):
    """One step of an imputation strategy. Its method's options stand beside these keys."""

    method: InstanceOf[Method] = Field(default_factory=lambda: method_class("auto")())
    variables: Names = []
    """What this step imputes; by default all that is still open."""
    auxiliary: Names = []
    """Numeric predictors for this step, in place of the job's."""
    draw: bool | None = None
    """In place of the job's `draw`."""
    min_class_size: int = Field(5, ge=1)
    """A class with fewer usable records borrows from the next wider one."""

    @model_validator(mode="before")
    @classmethod
    def _method_with_options(cls, keys: Any) -> Any:
        if not isinstance(keys, Mapping):
            return keys
        if isinstance(name := keys.get("method", "auto"), Method):
            keys, name = {**name.model_dump(), **keys}, name.name
        if name not in METHOD_NAMES:
            known, advice = ", ".join(METHOD_NAMES), suggestion(str(name), METHOD_NAMES)
            raise ValueError(f"'{name}' is not one of {known}.{advice}")
        method = method_class(name)
        options = {key: value for key, value in keys.items() if key in method.model_fields}
        for key in keys.keys() - cls.model_fields.keys() - options.keys():
            if owners := ", ".join(owner.name for owner in _options().get(key, ())):
                raise ValueError(f"`{key}` is an option of {owners} only")
        rest = {key: value for key, value in keys.items() if key not in options}
        return rest | {"method": method.model_validate(options)}

    @classmethod
    def __get_pydantic_json_schema__(cls, core: Any, handler: Any) -> Any:
        described = handler(core)
        keys = handler.resolve_ref_schema(described)["properties"]
        keys["method"] = {"enum": list(METHOD_NAMES), "default": "auto", "type": "string"}
        for option, owners in _options().items():
            kinds = [owner.model_json_schema()["properties"][option] for owner in owners]
            keys[option] = kinds[0] if all(one == kinds[0] for one in kinds) else {"anyOf": kinds}
        return described

    def as_written(self) -> dict[str, Any]:
        """Return its keys with every option, as the summary lists them."""
        unset = {key: one[0].model_fields[key].default for key, one in _options().items()}
        return dict(self) | unset | dict(self.method) | {"method": self.method.name}
