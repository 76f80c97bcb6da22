"""Finding a job's model, and building it from the job's options."""

import copy
import inspect
import traceback
import typing
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any

from pydantic import ConfigDict, create_model

from raysearch.errors import InputError, ModelError, RaysearchError, suggestion
from raysearch.job.categories import Dummies, expanded
from raysearch.job.reading import validate
from raysearch.job.settings import ModelSettings, SelectionRule
from raysearch.job.terms import Terms
from raysearch.models.live_code import Live
from raysearch.models.protocol import Model
from raysearch.models.user_code import Code, LiveCode, find_code
from raysearch.models.view import assuming, require_complete

BUILT_IN = {
    "airline": "raysearch.models.airline:Airline",
    "entry": "raysearch.models.entry:EntryGame",
    "interval": "raysearch.models.interval:IntervalRegression",
    "bracket": "raysearch.models.bracket:BracketRegression",
    "consideration": "raysearch.models.consideration:Consideration",
    "peers": "raysearch.models.networks.peers:Peers",
}


@dataclass(frozen=True)
class ModelRecipe:
    """All that another process needs to build the model."""

    code: Code
    class_name: str
    options: Mapping[str, Any]
    dummies: Dummies = field(default_factory=dict)
    selection: Live | None = None  # the rule that the job assumes

    def build(self) -> Model:
        """Import the model's code, and make the model."""
        return self._instantiate(self.code.load())

    def _instantiate(self, module: ModuleType) -> Model:
        kind = getattr(module, self.class_name, None)
        if isinstance(kind, Model) and isinstance(self.code, LiveCode):
            return self._prepared(copy.copy(kind))
        if not (isinstance(kind, type) and issubclass(kind, Model)):
            models = [
                n for n, v in vars(module).items() if isinstance(v, type) and issubclass(v, Model) and v is not Model
            ]
            hint = suggestion(self.class_name, models) if models else "Derive your class from raysearch.Model."
            raise InputError(
                f"{self.code.module} has no subclass of raysearch.Model called '{self.class_name}'. {hint}"
            )
        options = checked_options(kind, expanded(self.options, self.dummies), "model.")
        try:
            model = kind(**options)
        except RaysearchError:
            raise
        except Exception:
            raise ModelError(f"{self.class_name}.__init__ crashed:\n{traceback.format_exc()}") from None
        return self._prepared(model)

    def _prepared(self, model: Model) -> Model:
        require_complete(model)
        # A user's class may list its covariates itself, and may be frozen.
        vars(model)["_job_terms"] = Terms([self.options, list(model.covariates)], self.dummies)
        if (covariates := expanded(list(model.covariates), self.dummies)) != list(model.covariates):
            model.covariates = covariates
        return assuming(model, self.selection.value) if self.selection else model


def load_model(
    settings: ModelSettings, dummies: Dummies | None = None, selection: SelectionRule | None = None
) -> tuple[Model, ModelRecipe]:
    """The job's model, and the recipe from which workers build the same."""
    rule = None if selection is None else Live(selection, "selection")
    if settings._live is not None:
        live = LiveCode(settings.name, _own_copy(settings._live))
        recipe = ModelRecipe(live, settings.name, {}, dummies or {}, rule)
        return recipe.build(), recipe
    where, colon, class_name = BUILT_IN.get(settings.name, settings.name).rpartition(":")
    if not colon:
        raise InputError(
            f"Unknown model '{settings.name}'. {suggestion(settings.name, BUILT_IN)} Your own is named file.py:Class."
        )
    module, code = find_code(where, "model.name", settings.model_extra)
    recipe = ModelRecipe(code, class_name, settings.model_extra or {}, dummies or {}, rule)
    return recipe._instantiate(module), recipe


def _own_copy(model: Any) -> Any:
    """A model that keeps a cache must not change the user's instance."""
    try:
        return copy.deepcopy(model)
    except TypeError:  # it holds something like an open file
        return copy.copy(model)


def checked_options(
    function: Callable[..., Any], options: Mapping[str, Any], section: str, skipped: int = 0
) -> dict[str, Any]:
    """Validate a table of the job against the arguments of a class or function, after the first `skipped`."""
    arguments = list(inspect.signature(function).parameters.values())[skipped:]
    annotated = inspect.getattr_static(function, "__init__") if isinstance(function, type) else function
    try:
        hints = typing.get_type_hints(annotated, include_extras=True)
    except (NameError, TypeError):
        hints = {}
    fields: dict[str, Any] = {
        argument.name: (hints.get(argument.name, Any), ... if argument.default is argument.empty else argument.default)
        for argument in arguments
        if argument.kind not in (argument.VAR_KEYWORD, argument.VAR_POSITIONAL)
    }
    open_ended = any(argument.kind is argument.VAR_KEYWORD for argument in arguments)
    config = ConfigDict(
        extra="allow" if open_ended else "forbid", arbitrary_types_allowed=True, protected_namespaces=()
    )
    return dict(validate(create_model("Options", __config__=config, **fields), options, "The job", section))
