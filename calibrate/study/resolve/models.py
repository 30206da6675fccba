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
_PLACING = {"bias", "fractile"}


class Model(NamedTuple):
    name: str
    #: All its keys, and those that the written ones leave standing.
    keys: Mapping[str, Any]
    kept: Mapping[str, Any]

    @classmethod
    def beside(cls, written: Mapping[str, Any]) -> Model:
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
        """Of keys that would quietly get other units, or another period, from the model."""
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
        """A key beside a model replaces its namesake, where one might expect it to scale or convert the model."""
        name, kept = self.name, self.kept
        own_nominal = self.keys.get("nominal", 1.0)
        if "mean" in kept and written.get("nominal", own_nominal) != own_nominal:
            yield (
                f"nominal does not scale the model {name}, whose mean stays {kept['mean']:g}; add "
                f"bias = {kept['mean'] / own_nominal:.6g} to scale it to the nominal value, or mean = {kept['mean']:g} "
                "to keep it"
            )

        is_record = "data" in written and "period" in {**kept, **written}
        has_own_mean = written.get("mean", self.keys.get("mean")) != self.keys.get("mean")
        if "nominal" in kept and (has_own_mean or "parameters" in written or is_record):
            scaling = "a fractile" if is_record else f"bias = {self.keys['mean'] / own_nominal:.6g}"
            yield (
                f"the nominal value of the model {name} stays {own_nominal:g}, whatever the mean; add {scaling} to "
                f"have it follow the mean, or nominal = {own_nominal:g} to keep it"
            )

        if (years := self.keys.get("period")) is not None:
            yield from self._about_its_period(written, years)

    def _about_its_period(self, written: Mapping[str, Any], years: float) -> Iterator[str]:
        name = self.name
        taken = " and ".join(f"{key} = {own:g}" for key, own in self.kept.items() if key in MOMENTS)
        if taken and written.get("period", years) != years:
            yield (
                f"period does not convert the model {name}: its statistics for {years:g} years are taken for the "
                f"period that is written. Remove period to have them converted to the target's, or add {taken} to "
                "keep this"
            )
        if taken and years != 1 and "maximum_of" in written:
            yield (
                f"maximum_of repeats the model {name}, which is a maximum over {years:g} years already. Remove "
                f"maximum_of to have it converted to the target's period, or add {taken} to keep this"
            )
        if years != 1 and written.get("fractile") == ANNUAL_FRACTILE and not written.keys() & {"period", "maximum_of"}:
            yield (
                f"the fractile is of the model's maximum over {years:g} years, not of the annual one. For that, write "
                f"fractile(X, {ANNUAL_FRACTILE:g}, 1) in the formulas; or add period = {years:g} to keep this"
            )


def _typed(key: str, value: Any) -> Any:
    if key == "prior":
        return Prior(**{part: float(own) for part, own in value.items()})
    return value if isinstance(value, str) else float(value)


def _contradicted(written: Mapping[str, Any], keys: Mapping[str, Any]) -> set[str]:
    replaced = {rival for key in written for rival in _RIVALS.get(key, ())}
    if "nominal" in written and written.keys() & {"mean", "data", "parameters", "prior"}:
        replaced |= _PLACING
    elif "nominal" in written and (written.keys() | keys.keys()) & _PLACING:
        replaced.add("mean")
    if "bias" in written and written.keys() & {"mean", "parameters"}:
        replaced.add("nominal")
    return replaced
