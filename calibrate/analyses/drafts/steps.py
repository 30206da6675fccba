"""The studies between two drafts: which edits must be made together, and the factors after some have been made."""

import itertools
from collections.abc import Callable, Iterable, Sequence
from functools import cache

from ...errors import CalibrateError
from ...expressions.parser import NAME
from ...study.compile.cases import Case, make_cases
from ...study.compile.compiled_study import CompiledStudy
from ...study.file.source import Source, digest
from ..calibration.job_cache import JobCache
from ..run import calibrate
from .differences import PLUGINS, Differences
from .edits import BASELINE, RUN, Edit
from .written_out import as_study

#: The keys that add to a result, and cannot move a factor before it is rounded.
_IDLE = {"verify": False, "slopes": False, "sensitivities": False, "check_accuracy": False, "round_to": None}
_MOST_TRIED = 50  # partners, and pairs of them, for an edit that is not valid alone
Edits = frozenset[int]  # by their places in the list


def is_idle(edit: Edit) -> bool:
    """Return whether an edit cannot move a factor, so that no calibration is spent on it."""
    match edit.path[1:] if edit.steps else ():
        case ("calibration", key) | ("factors", _, key):
            return key in _IDLE
        case ("uncertainty", _):
            return True
    return False


def case_after(pair: Differences, edits: Sequence[Edit]) -> tuple[CompiledStudy, Case]:
    """Return the first draft's study and case with these edits made. Options that move no factor are left out."""
    files: dict[str, bytes] = {}
    studies = {role: as_study(sections, files) for role, sections in pair.route.after(edits).items()}
    for study in studies.values():
        study["calibration"] = studies[RUN]["calibration"] | _IDLE
        study["factors"] = {
            name: entry | {"round_to": None} if isinstance(entry, dict) else entry
            for name, entry in study.get("factors", {}).items()
        }
    raw = {"baseline": BASELINE, "scenarios": studies} if BASELINE in studies else studies[RUN]

    old, new = pair.a.case.plan.source.functions, pair.b.case.plan.source.functions
    functions = old | new if any(edit.name == PLUGINS for edit in edits) else new | old
    hashes = {name: digest(content) for name, content in files.items()}
    compiled = CompiledStudy(Source("the study", raw, files=files, hashes=hashes, functions=functions))
    plan = compiled.every_plan[RUN if BASELINE in studies else None]
    return compiled, make_cases([plan], {}, {}, None, compiled.baseline)[-1]  # a pooled run follows its parts


def factors_after(pair: Differences, edits: Sequence[Edit]) -> dict[str, float]:
    """Calibrate the first draft with these edits made, and return all its factors."""
    compiled, case = case_after(pair, edits)
    if not case.plan.free:
        return case.factors
    with compiled.sharing_calls(None):
        return calibrate(JobCache(compiled), case, False).factors


def valid_together(pair: Differences, edits: Sequence[Edit]) -> list[list[Edit]]:
    """Return the edits in sets, each of which leaves a valid study whether it is made first or last."""
    everything = frozenset(range(len(edits)))
    sets = [frozenset([place]) for place in sorted(everything)]

    @cache
    def is_valid_first(applied_edits: Edits) -> bool:
        try:
            return bool(case_after(pair, [edits[place] for place in sorted(applied_edits)]))
        except CalibrateError:
            return False

    def is_valid_last(withheld_edits: Edits) -> bool:
        return is_valid_first(everything - withheld_edits)

    words = [set(NAME.findall(f"{edit.a} {edit.b}")) for edit in edits]
    for place, edit in enumerate(edits):  # a new name goes with the formulas that have it
        sets = _merged(sets, [place, *(other for other in everything if edit.word in words[other])])
    if is_valid_first(frozenset()) and is_valid_first(everything):
        for is_valid in (is_valid_first, is_valid_last):
            while invalid := [members for members in sets if not is_valid(members)]:
                sets = _merged(sets, _with_partners(invalid[0], sets, is_valid))
    return [[edits[place] for place in sorted(members)] for members in sets]


def _merged(sets: Sequence[Edits], places: Iterable[int]) -> list[Edits]:
    """Return the sets, with those that hold any of these places joined into one."""
    touched_sets = [members for members in sets if not members.isdisjoint(places)]
    return sorted(
        [frozenset[int]().union(*touched_sets), *(members for members in sets if members not in touched_sets)], key=min
    )


def _with_partners(invalid: Edits, sets: Sequence[Edits], is_valid: Callable[[Edits], bool]) -> Edits:
    """Return the `invalid` set joined with a few other sets that make it valid. All the sets together are valid."""
    other_sets = [members for members in sets if members != invalid]
    for count in (1, 2):
        for partners in itertools.islice(itertools.combinations(other_sets, count), _MOST_TRIED):
            if is_valid(together := invalid.union(*partners)):
                return together
    together = invalid.union(*other_sets)
    for other in [*other_sets, *other_sets]:  # one may be needless only once another has gone
        together = together - other if is_valid(together - other) else together
    return together
