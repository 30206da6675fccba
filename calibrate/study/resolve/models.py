"""A model from the library, and the keys that are written beside it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from ...errors import InputError, _suggest
from ..file.entries import Prior
from ..file.library import models
from .variable_rules import ANNUAL_FRACTILE, MOMENTS

#: The keys of a model that give way to a key that is written beside it.
_RIVALS = {
    "sd": {"cov"},
    "cov": {"sd"},
    "bias": {"fractile"},
    "fractile": {"bias", "nominal"},
    "maximum_of": {"period", "renewal"},
    "parameters": MOMENTS,
    "data": MOMENTS,
    "prior": MOMENTS,
}
#: The keys that tie the distribution to the nominal value.
_TIES_TO_NOMINAL = {"bias", "fractile"}


class Model(NamedTuple):
    """A model from the library, as one variable uses it."""

    name: str
    #: All the model's keys. `kept` are those that the written keys neither replace nor contradict.
    keys: Mapping[str, Any]
    kept: Mapping[str, Any]

    @classmethod
    def beside(cls, written: Mapping[str, Any]) -> Model:
        """Return the model that a variable's `written` keys name.

        Refuse an unknown model, or keys that clash with it.
        """
        name = written["model"].strip().lower()
        if name not in models():
            advice = f"{_suggest(name, models())} 'calibrate models' lists them."
            raise InputError(f"unknown model '{written['model']}'. {advice}")
        keys = {key: _typed(key, value) for key, value in models()[name]["keys"].items()}
        replaced = written.keys() | _contradicted(written, keys)
        model = cls(name, keys, {key: value for key, value in keys.items() if key not in replaced})
        model._refuse_clashes(written)
        return model

    def _refuse_clashes(self, written: Mapping[str, Any]) -> None:
        """Refuse written keys that would quietly get other units, or another period, from the model."""
        if "data" in written and (years := self.kept.get("period", 1)) != 1:
            raise InputError(
                f"the model {self.name} has period = {years:g}, which the data would inherit; say what they are maxima "
                "of, such as period = 1 for annual maxima"
            )
        if "bias" in written and self.kept.keys() >= {"mean", "nominal"}:
            mean, nominal = self.kept["mean"], self.kept["nominal"]
            raise InputError(
                f"the model {self.name} gives both mean and nominal, and bias must move one of them; write the one "
                f"that stays: nominal = {nominal:g} or mean = {mean:g}"
            )
        if "prior" in self.kept and written.get("dist", self.keys["dist"]) != self.keys["dist"]:
            raise InputError(f"the prior of the model {self.name} is for dist = {self.keys['dist']}; remove dist")
        if "prior" in self.kept and "predicted" in written:
            raise InputError(
                f"the prior of the model {self.name} is in its own units, and measured / predicted has none; name the "
                "column of results instead"
            )

    def ambiguities(self, written: Mapping[str, Any]) -> Iterator[str]:
        """Yield a warning's text for each written key that a user may expect to scale or convert the model.

        Such a key only replaces the model's key of that name.
        """
        name, kept = self.name, self.kept
        model_nominal = self.keys.get("nominal", 1.0)
        if "mean" in kept and written.get("nominal", model_nominal) != model_nominal:
            yield (
                f"nominal does not scale the model {name}, whose mean stays {kept['mean']:g}. Add bias = "
                f"{kept['mean'] / model_nominal:.6g} to scale it to the nominal value, or mean = {kept['mean']:g} to "
                "keep it"
            )

        is_record = "data" in written and "period" in {**kept, **written}
        has_own_mean = written.get("mean", self.keys.get("mean")) != self.keys.get("mean")
        if "nominal" in kept and (has_own_mean or "parameters" in written or is_record):
            scaling = "a fractile" if is_record else f"bias = {self.keys['mean'] / model_nominal:.6g}"
            yield (
                f"the nominal value of the model {name} stays {model_nominal:g}, whatever the mean. Add {scaling} to "
                f"have it follow the mean, or nominal = {model_nominal:g} to keep it"
            )

        if (years := self.keys.get("period")) is not None:
            yield from self._period_ambiguities(written, years)

    def _period_ambiguities(self, written: Mapping[str, Any], years: float) -> Iterator[str]:
        """Yield a warning's text for each written key that may overlook that the model is a maximum over `years`."""
        name = self.name
        moments_text = " and ".join(f"{key} = {value:g}" for key, value in self.kept.items() if key in MOMENTS)
        if moments_text and written.get("period", years) != years:
            yield (
                f"period does not convert the model {name}: its statistics for {years:g} years are taken for the "
                f"period that is written. Remove period to have them converted to the target's, or add {moments_text} "
                "to keep this"
            )
        if moments_text and years != 1 and "maximum_of" in written:
            yield (
                f"maximum_of repeats the model {name}, which is a maximum over {years:g} years already. Remove "
                f"maximum_of to have it converted to the target's period, or add {moments_text} to keep this"
            )
        if years != 1 and written.get("fractile") == ANNUAL_FRACTILE and not written.keys() & {"period", "maximum_of"}:
            yield (
                f"the fractile is of the model's maximum over {years:g} years, not of the annual one. For that, write "
                f"fractile(X, {ANNUAL_FRACTILE:g}, 1) in the formulas. Or add period = {years:g} to keep this"
            )


def _typed(key: str, value: Any) -> Any:
    """Return the value of a model's key with the type that a validated variable has."""
    if key == "prior":
        return Prior(**{part: float(number) for part, number in value.items()})
    return value if isinstance(value, str) else float(value)


def _contradicted(written: Mapping[str, Any], keys: Mapping[str, Any]) -> set[str]:
    """Return the keys of a model that give way to the written ones, beyond those of the same name."""
    replaced = {rival for key in written for rival in _RIVALS.get(key, ())}
    if "nominal" in written and written.keys() & {"mean", "data", "parameters", "prior"}:
        replaced |= _TIES_TO_NOMINAL
    elif "nominal" in written and (written.keys() | keys.keys()) & _TIES_TO_NOMINAL:
        replaced.add("mean")
    if "bias" in written and written.keys() & {"mean", "parameters"}:
        replaced.add("nominal")
    return replaced
