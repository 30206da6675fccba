"""The features that a question holds, by name, so that their frequencies can be counted."""

from plain.families import FAMILIES

VARIABLE_KEYS = [
    *["model", "data", "prior", "statistics", "known_cov", "parameters", "nominal", "bias", "fractile", "sd"],
    *["shift", "lower", "occurs", "maximum_of", "period", "renewal", "truncate"],
]
STUDY_FEATURES = [
    *["groups", "scenarios", "scenario's groups", "scenario's sweep", "sweep", "pool", "set", "set beta"],
    *["narrow name", "no top-level entry", "table", "per", "satisfies", "fractile()", "correlation", "survived"],
    *["two limit states", "series", "named target", "target by limit state", "layer with only a period", "record"],
    "baseline",
]
FEATURES = [*STUDY_FEATURES, *VARIABLE_KEYS, *FAMILIES, "log_student"]


def features_of(study, settings):
    scenarios = list(study.get("scenarios", {}).values())
    layers = [study, *scenarios]
    layers += [group for layer in layers for group in layer.get("groups", {}).values()]

    def entries(section):
        return [entry for layer in layers for entry in layer.get(section, {}).values()]

    variables = entries("variables")
    targets = [layer.get("target", {}) for layer in layers]
    swept = [key for layer in layers for key in layer.get("sweep", {})]
    present = {
        "scenario's groups": any("groups" in scenario for scenario in scenarios),
        "scenario's sweep": any("sweep" in scenario for scenario in scenarios),
        "pool": "pool" in swept,
        "set": bool(settings),
        "set beta": "beta" in [*settings, *swept],
        "narrow name": any("." in key or "[" in key for key in [*settings, *swept]),
        "no top-level entry": "v" not in study["constants"] or "R" not in study["variables"],
        "table": "table" in study["space"],
        "per": any(isinstance(factor, dict) and "per" in factor for factor in entries("factors")),
        "satisfies": any(isinstance(rule, dict) for rule in entries("design")),
        "fractile()": "fractile(" in str(entries("define") + entries("design")),
        "two limit states": len(study["limit_states"]) == 2,
        "series": study.get("calibration", {}).get("combine") == "series",
        "named target": any("name" in target for target in targets),
        "target by limit state": any(isinstance(target.get("beta"), dict) for target in targets),
        "layer with only a period": any(list(target) == ["period"] for target in targets),
        "record": any("data" in keys and "period" in keys for keys in variables),
    }
    found = {name for name, holds in present.items() if holds} | study.keys()
    found |= {word for keys in variables for word in [*keys, keys.get("dist")]}
    return found.intersection(FEATURES)
