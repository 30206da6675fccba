"""A fitted file becomes a variable of the study, new or in the place of an old one.

Data give a variable's statistics. What the study has chosen for it stays: its family, its nominal value, how few tests
are allowed for, and so on. The page shows the old and the new line, and what each comes to, before anything is written.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from ..data import ranking, records
from ..data.columns import DataKeys
from ..errors import InputError
from ..execution.jobs import Progress
from ..expressions.parser import NAME
from ..reporting.tables.table import Number, Table
from ..study.file import fields
from ..study.file.source import parse_toml
from ..study.resolve.layers import NAMED
from ..study.resolve.models import Model
from ..study.resolve.scenarios import Scenario, scenario_names
from ..study.resolve.variable_rules import ANNUAL_FRACTILE, broken_rule
from ..study.resolve.variables import LARGEST_RATIO
from . import statements, what_if
from .draft import Draft
from .markup import render
from .mistakes import fault_of
from .solutions import View
from .study_variables import Example, example_of, periods_of, places_in

Keys = dict[str, Any]
#: The keys that the data take the place of. Their loss needs no warning.
_STATISTICS = ("mean", "bias", "cov", "sd", "parameters", "shape", "shift", "lower", "upper")
_OLD_FILE_KEYS = ("data", "hazard", "column", "measured", "predicted", "date", "sheet", "decimal", "encoding")
#: The study's choices, in the order in which each is kept if it can go with the data.
_CHOICES = ("statistics", "known_cov", "prior", "tail", "basic_cov", "by", "companion_of")
#: A record has its own years, zeros and units, so these stay only beside test results.
_CHOICES_FOR_TESTS = ("occurs", "maximum_of", "truncate")


def preview(draft: Draft, view: View, progress: Progress) -> dict[str, Any]:
    """Show the variable's old and new line and what each comes to, without changing the study."""
    replacement = Replacement(draft, view)
    changed = replacement.changed(replacement.keys)
    return {"html": render("preview.html", r=replacement, effect=replacement.effect(changed))}


def write_variable(draft: Draft, view: View, progress: Progress) -> dict[str, Any]:
    """Return the change that writes the variable into the study's text, with a notice of what it does."""
    replacement = Replacement(draft, view)
    changed = replacement.changed(replacement.keys)
    return {"change": {"text": changed.text, "changes": changed.changes}, "notice": replacement.notice()}


@dataclass
class Replacement:
    """Works out the keys of a variable that follows a file of data, and what the user must know of the change."""

    draft: Draft
    #: The variable's `name`, the `entry` of its data, the family that is `usual` for them, and any choice of `units`.
    view: View

    @property
    def name(self) -> str:
        return self.view["name"].strip()

    @cached_property
    def path(self) -> statements.Path:
        """The path of keys at which the variable is to be written. An unusable name raises InputError."""
        name, known, (group, _, bare) = self.name, places_in(self.draft), self.name.rpartition(".")
        if name not in known and (owners := [other for other in known if other.endswith(f".{name}")]):
            raise InputError(f"{name} belongs to a group; write {' or '.join(owners[:3])}")
        if not bare.isidentifier():
            raise InputError(f"'{name}' cannot name a variable; use letters, digits and underscores, such as Q or B_1")
        if group and name not in known and statements.at(self.draft.raw, ("groups", group)) is None:
            raise InputError(f"the study has no group '{group}'")
        study = Scenario(self.draft.raw, self.draft.chosen()).study
        for section in () if name in known else NAMED:
            if section != "variables" and statements.at(study, (section, bare)) is not None:
                raise InputError(f"the name {bare} is taken, under [{section}]; choose another")
        return known.get(name, (*["groups", group] * bool(group), "variables", bare))

    @cached_property
    def written(self) -> Keys:
        """The keys of the variable that is replaced, or none if it is new. In a group, it may be the top level's."""
        known, names = places_in(self.draft), (self.name, self.path[-1])
        keys: Any = next((statements.at(self.draft.raw, known[name]) for name in names if name in known), {})
        if not isinstance(keys, Mapping) or any(isinstance(keys.get(key), Mapping) for key in ("model", "dist")):
            entry = f"{self.name} = {self.view['entry']}"
            raise InputError(f"{self.name} differs from row to row; replace it yourself, with its fractile: {entry}")
        return dict(keys)

    @cached_property
    def old(self) -> Keys:
        """The old variable's keys, with those that its model gives.

        The model's nominal value is in the model's units, and is left out.
        """
        if "model" not in self.written:
            return self.written
        return {key: value for key, value in Model.beside(self.written).kept.items() if key != "nominal"} | self.written

    @cached_property
    def data(self) -> Keys:
        """The keys that name the file of data and say how it is read."""
        return parse_toml(f"entry = {self.view['entry']}", self.name)["entry"]

    @property
    def is_record(self) -> bool:
        """Whether the data are a record of a load over time, and not test results."""
        return "period" in self.data

    @cached_property
    def before(self) -> Example | None:
        """The old variable as it is analysed in one component. None if the variable is new or the study is refused."""
        return example_of(self.draft, self.name) if self.written else None

    @cached_property
    def in_own_units(self) -> Keys:
        """The new keys for the data in their own units, with all the study's choices that can go with them."""
        old, keys = self.old, {"dist": self._family()} | self.data
        keys = {key: value for key, value in keys.items() if value is not None}
        if "prior" in old.keys() - self.written.keys() and not self.is_record:  # such a model is the prior
            return {key: value for key, value in self.written.items() if key not in _OLD_FILE_KEYS} | self.data
        if "fractile" in old and ("nominal" not in old or (self.is_record and not self._is_code_value)):
            keys.setdefault("fractile", self._annual_fractile() if self.is_record else old["fractile"])
        elif self.is_record and "nominal" not in old and old.get("period", old.get("maximum_of", 1)) != 1:
            # The mean of many years' maxima lies near that fractile, and not near the annual mean.
            keys.setdefault("fractile", ANNUAL_FRACTILE)
        elif "nominal" in old:
            keys.setdefault("nominal", old["nominal"])
        for key in (*_CHOICES, *_CHOICES_FOR_TESTS * (not self.is_record)):
            is_possible = key in old and (key != "by" or self._has_columns(old["by"]))
            if is_possible and not broken_rule({key: old[key]} | keys):
                keys.setdefault(key, old[key])
        return keys

    @property
    def _is_code_value(self) -> bool:
        """Whether the old nominal value is a number of the code, such as a characteristic load.

        Otherwise it differs among the components, as a load's share of the total does.
        """
        constants = Scenario(self.draft.raw, self.draft.chosen()).study.get("constants", {})
        nominal = self._old_nominal()
        return (
            not isinstance(nominal, str)
            or set(NAME.findall(nominal)) <= constants.keys()
            or (self.is_record and bool(self._factors_in(nominal)))
        )

    def _factors_in(self, nominal: Any) -> list[str]:
        """Return the factors that a nominal value's formula names, directly or through [define]."""
        study, names = Scenario(self.draft.raw, self.draft.chosen()).study, NAME.findall(str(nominal))
        for name in names:
            names += [inner for inner in NAME.findall(str(study.get("define", {}).get(name, ""))) if inner not in names]
        return [name for name in names if name in study.get("factors", {})]

    def _family(self) -> str | None:
        """Return the old variable's family if these data can be fitted by it, and otherwise the usual one for them."""
        with suppress(ValueError):
            family = fields.read_distribution(self.old.get("dist", ""))
            if family in (records.CANDIDATES if self.is_record else ranking.CANDIDATES):
                return family
        return self.view.get("usual") or None

    def _has_columns(self, by: str | list[str]) -> bool:
        """Return whether the new file has the columns that the old variable was fitted `by`."""
        reading = {key: self.data[key] for key in ("sheet", "decimal", "encoding") if key in self.data}
        with suppress(InputError):
            keys = DataKeys(by=by if isinstance(by, str) else ", ".join(by))
            return bool(keys.by_columns(self.draft.source({}).table(self.data["data"], **reading)))
        return False

    def _annual_fractile(self) -> Any:
        """Return the fractile of annual maxima that has the same value as the old variable's fractile."""
        fractile, years = self.old.get("fractile"), self.old.get("period", 1)
        return ANNUAL_FRACTILE if fractile is None else fractile if years == 1 else f"({fractile})^(1 / ({years}))"

    def _old_nominal(self) -> Any:
        """Return the old nominal value as a number or a formula.

        It is None where it follows from statistics that differ among the components.
        """
        old = self.old
        if "nominal" in old:
            return old["nominal"]
        if "mean" in old and "fractile" not in old and "model" not in old:
            return f"({old['mean']}) / ({old['bias']})" if "bias" in old else old["mean"]
        is_uniform = "by" not in old and not any(isinstance(old.get(key), str) for key in _STATISTICS)
        nominal = self.before and self.before.variable.nominal
        return float(f"{nominal:.6g}") if is_uniform and nominal else None

    @cached_property
    def in_old_units(self) -> Keys | None:
        """The new keys for the data scaled to the old nominal value. None if that is impossible or changes nothing."""
        keys, nominal = dict(self.in_own_units), self._old_nominal() if self.written else None
        if nominal is None or "model" in keys:
            return None
        if self.is_record:
            return keys | {"nominal": nominal, "fractile": self._annual_fractile()}
        if keys.pop("fractile", None) is None and keys.get("nominal", 1) == nominal:
            return None
        return keys | {"nominal": nominal}

    @cached_property
    def is_scaled(self) -> bool:
        """Whether the data are scaled to the old nominal value.

        The user may choose. Otherwise they are scaled where the old variable was a share, or where only the scaled data
        are of its size.
        """
        if self.in_old_units is None or self.view.get("units") in ("own", "old"):
            return self.in_old_units is not None and self.view["units"] == "old"
        if self.is_record and self._factors_in(self._old_nominal()):
            return False
        if "data" in self.old:
            return self.old.keys() >= {"nominal", "fractile"}
        if not self._is_code_value:
            return True
        unscaled, scaled = (self._draft_with(keys) for keys in (self.in_own_units, self.in_old_units))
        return self._is_far(example_of(unscaled, self.name)) and not self._is_far(example_of(scaled, self.name))

    def _is_far(self, after: Example | None) -> bool:
        """Return whether the new mean differs from the old by so large a ratio that the units are in doubt."""
        old, new = (example and example.variable.mean for example in (self.before, after))
        return bool(old and new) and not 1 / LARGEST_RATIO < (new or 1) / (old or 1) < LARGEST_RATIO

    @property
    def keys(self) -> Keys:
        """The keys that will be written."""
        return self.in_old_units if self.is_scaled and self.in_old_units else self.in_own_units

    def line(self, keys: Keys) -> str:
        """Return the variable with these keys as a line of TOML."""
        return f"{self.name} = {statements.inline(keys)}"

    def _draft_with(self, keys: Keys) -> Draft:
        """Return the draft with the variable written into its text.

        What was typed for the old variable's statistics would override the data, so it is dropped from the what-if.
        """
        draft = self.draft
        changes = {key: typed for key, typed in draft.changes.items() if key not in self.dropped_changes}
        if statements.at(draft.raw, self.path) == keys:
            return replace(draft, changes=changes)
        if self.path[0] == "scenarios" and "scenarios" not in parse_toml(draft.text, draft.name):
            raise InputError(f"{self.name} belongs to a scenario of the study that this extends; pin a what-if first")
        text = statements.with_entry(draft.text, self.path, statements.inline(keys))
        with suppress(InputError):
            if statements.at(parse_toml(text, draft.name), self.path) == keys:
                return replace(draft, text=text, changes=changes)
        raise InputError(f"{self.name} cannot be written into this text; paste it yourself: {self.line(keys)}")

    @property
    def dropped_changes(self) -> list[str]:
        """The names of the what-if's controls that change the old variable."""
        return [key for key in self.draft.changes if str(what_if.address(key)).rpartition(".")[0] == self.name]

    def changed(self, keys: Keys) -> Draft:
        """Return the draft with the variable written in. Raise InputError if that would break a sound study."""
        draft = self._draft_with(keys)
        if (fault := fault_of(draft)) and not fault_of(self.draft):
            raise InputError(f"with {self.line(keys)} the study would be refused: {fault}")
        if (fault := fault_of(draft, in_any_scenario=True)) and not fault_of(self.draft, in_any_scenario=True):
            raise InputError(f"with {self.line(keys)} another scenario would be refused; change that first. {fault}")
        return draft

    def effect(self, changed: Draft) -> tuple[Table, list[str]]:
        """Return a table of the variable before and after the change, and the warnings for the user."""
        after = example_of(changed, self.name)
        examples = {label: example for label, example in (("now", self.before), ("with the data", after)) if example}
        rows = [
            [label, variable.dist, *(Number(value, ".4g") for value in (variable.nominal, variable.mean, variable.sd))]
            for label, (_, variable) in examples.items()
        ]
        title = f"{self.name} as it is analysed" + (f", in {after.component}" if after else "")
        units_warning = (
            f"The mean of {self.name} changes by more than {LARGEST_RATIO:g} times. Check the units of the data"
        )
        table = Table("effect", title, ["", "family", "nominal value", "mean", "sd"], rows)
        return table, [*[units_warning] * self._is_far(after), *self._losses(), *self._side_effects(changed)]

    def _side_effects(self, changed: Draft) -> Iterator[str]:
        """Yield a sentence for each effect beyond the variable's statistics, and for each scenario left unchanged."""
        before, after = periods_of(self.draft), periods_of(changed)
        if moved := [scenario for scenario, years in after.items() if years != before.get(scenario, years)]:
            new_years, old_years = (
                " and ".join(f"{years:g}" for years in periods[moved[0]]) for periods in (after, before)
            )
            owner = "The study" if moved[0] is None else f"The scenario {' and '.join(map(str, moved[:4]))}"
            yield (
                f"{owner} states no period for its target, so β is then for {new_years} year{'s' * (new_years != '1')}"
                + f", and no longer for {old_years}" * bool(old_years)
                + ". If it is meant for 50 years, add period = 50 under [target], or the factors will be too low"
            )
        was_apart = self.is_record or "mean" in self.old
        if (
            was_apart
            and (self.is_scaled or not self.is_record)
            and (factors := self._factors_in(self.keys.get("nominal")))
        ):
            yield f"{self.name} itself then grows and shrinks with the factor {factors[0]}, which is seldom meant"
        if self.path[0] == "scenarios":
            yield f"Only the scenario {self.path[1]} changes, because it has a {self.name} of its own"
        elif keeping := [
            scenario
            for scenario in scenario_names(self.draft.raw)
            if statements.at(self.draft.raw, ("scenarios", scenario, *self.path))
        ]:
            yield f"These scenarios have a {self.name} of their own, and keep it: {', '.join(keeping)}"

    def _losses(self) -> Iterator[str]:
        """Yield a sentence for each property of the old variable that the new one does not keep."""
        old, new = self.old, self.keys
        expected = {*_STATISTICS, *_OLD_FILE_KEYS, "model", "dist"}
        if "model" not in new and (lost_keys := [key for key in old if key not in new and key not in expected]):
            yield f"It no longer has its {', '.join(lost_keys)}"
        if "dist" in new and "dist" in old and new["dist"] != fields.read_distribution(old["dist"]):
            yield f"Its family is {new['dist']}, and was {old['dist']}"
        if self.is_record and old.get("period", 1) != 1:
            yield f"It is taken as annual maxima, and was a maximum over {old['period']} years"
        new_nominal = str(new.get("nominal"))
        for key in _STATISTICS:
            if isinstance(formula := old.get(key), str) and NAME.search(formula) and formula not in new_nominal:
                yield f"Its {key} no longer follows “{formula}”, but the data"
        for key in self.dropped_changes:
            yield f"The what-if on {what_if.title(key)} is dropped"

    def notice(self) -> str:
        """Return the message that tells the user what was written."""
        name, keys = self.name, self.keys
        if not self.written:
            sentences = [f"{name} is now a variable of the study", "Use it in a formula, under Study text"]
            return " ".join(f"{sentence}." for sentence in (*sentences, *self._side_effects(self._draft_with(keys))))
        where = f" in the scenario {self.path[1]} alone" if self.path[0] == "scenarios" else ""
        units = (
            "in their own units" if keys.keys() & {"period", "fractile", "model"} else "as ratios to its nominal value"
        )
        units = "scaled to its nominal value" if self.is_record and self.is_scaled else units
        otherwise = "the mean of the annual maxima" if self.is_record else 1
        nominal = keys.get("nominal", f"the fractile {keys['fractile']}" if "fractile" in keys else otherwise)
        sentences = [f"{name} now follows the data{where}, {units}", f"Its nominal value is {nominal}", *self._losses()]
        sentences += self._side_effects(self._draft_with(keys))
        return " ".join(f"{sentence}." for sentence in sentences)
