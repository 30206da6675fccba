"""The validation page: each published value beside ours, the difference, and its cause."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import calibrate
from calibrate.reporting.documents.plain_text import markdown
from calibrate.reporting.tables.table import Table, show
from calibrate.study.file.library import target_tables

Results = dict[str, calibrate.Result]
TABLE_6 = {
    "gamma_D": [1, 1, 1, 1, 1, 1, 1.12, 1.12, 1.10, 1, 1, 1.1],
    "gamma_L": [1.54, 1.55, 1.56, 1.87, 1.88, 1.87, 2, 2, 2, 1.55, 1.88, 2],
}
MIR = [3.10, 3.36, 3.11, 3.15, 3.65, 3.22, 1.88, 2.09, 1.88, 2.05, 1.90]
MIR_TABLES = {
    "5.3": ("equilibrium-torque", "multiple", [3.19, 3.28, 3.22, 3.15, 3.06, 3.00, 2.92, 2.85, 2.78, 2.69, 2.62, 2.56]),
    "5.4": ("equilibrium-ratio", "ratio", [3.16, 3.49, 3.54, 3.54, 3.50, 3.46, 3.43, 3.40, 3.36]),
    "5.5": (
        "compatibility-torque",
        "multiple",
        [1.87, 1.91, 1.90, 1.85, 1.76, 1.69, 1.60, 1.53, 1.45, 1.39, 1.33, 1.28],
    ),
    "5.6": ("compatibility-ratio", "ratio", [1.76, 1.92, 2.02, 2.10, 2.14, 2.18, 2.18, 2.23, 2.24]),
}
MLAKAR = {"mean": [225.9, 692.7, 1614, 11.25, 47.85, 118.7], "cov": [0.1269, 0.1138, None, 0.6859, 0.4026, 0.4047]}
LU_PROTOTYPE = {0.5: [3.82, 3.56, 3.93, 4.21], 1: [3.62, 3.88, 3.59, 3.74], 2: [3.28, 3.81, 3.30, 3.39]}
LU_MODES = ("flexure", "shear", "torsion", "shear_torsion")
LU_TABLE_2 = {
    "flexure": {"L": (-0.330, -1.199), "Bf": (0.565, -1.128), "fy": (0.377, -0.510), "As": (0.129, -0.059)},
    "shear_torsion": {
        "L": (-0.336, -1.684),
        "fy": (0.337, -0.409),
        "root_fc": (0.211, -0.187),
        "x1": (0.101, -0.037),
        "y1": (0.152, -0.084),
    },
}


COMMITTEE = {
    "eq-8.12": {"gamma_G": 1.215, "gamma_Q": 1.750},
    "eq-8.12-by-load": {"gamma_G": 1.19, "gamma_Q[wind]": 1.94, "gamma_Q[snow]": 2.35, "gamma_Q[imposed]": 1.60},
    "eq-8.13": {"xi": 0.89, "gamma_G": 1.33, "gamma_Q": 1.78},
    "eq-8.13-by-load": {
        "xi": 0.81, "gamma_G": 1.33, "gamma_Q[wind]": 2.05, "gamma_Q[snow]": 2.52, "gamma_Q[imposed]": 1.69,
    },
}  # fmt: skip
#: Today's mean β by mode, under wind, snow and imposed load.
COMMITTEE_BETAS = [
    3.521, 3.167, 3.942, 3.843, 3.623, 4.153, 3.415, 3.154, 3.782, 3.341, 3.083, 3.707, 3.405, 3.174, 3.745,
    4.103, 3.920, 4.370, 3.614, 3.315, 3.995, 3.551, 3.419, 3.792, 3.732, 3.589, 3.982,
]  # fmt: skip
BELARUS = {"gamma_Q[snow]": 2.8355, "gamma_Q[imposed]": 1.9528, "gamma_Q[wind]": 2.5317, "gamma_G": 1.3803}
ASCE_SNOW = {
    "Duluth": 91, "Rochester": 65, "Minneapolis": 56, "Boston": 59, "Chicago": 52, "Baltimore": 63, "Denver": 54,
}  # fmt: skip


def _table(
    title: str,
    labels: Iterable[str],
    theirs: Sequence[Any],
    ours: Iterable[float],
    form: str = ".3f",
    source: str = "published",
) -> str:
    rows = [
        [label, a and float(a), float(b), a and float(b - a)] for label, a, b in zip(labels, theirs, ours, strict=True)
    ]
    return markdown(Table("", title, ["", source, "ours", "difference"], rows, {1: "g", 2: form, 3: f"+{form}"}))


def _committee(results: Results) -> Iterator[str]:
    yield """## The Eurocode committee (CEN/TC 250/SC 10, 2021)

Reproduced. The published values are read second-hand, in JCSS CodeCal 2.0. They rest on sampled characteristic
loads, 1.0834 for wind and 0.8208 for snow, where `fractile` integrates; that explains differences in the third decimal.
"""
    runs = {run["case"]["scenario"]: run for run in results["eurocode-committee"].to_dict()["runs"]}
    rows = [(f"{key}, {n}", x, runs[key]["factors"][n]) for key, own in COMMITTEE.items() for n, x in own.items()]
    yield _table("Calibrated factors", *zip(*rows, strict=True))
    simple, by_sorm = runs["eq-8.12"], calibrate.load("eurocode-committee").run(scenario="eq-8.12", method="sorm")
    second = by_sorm.to_dict()["runs"][0]
    rows = [
        ("8.12 today, mean β", 3.741, simple["start"]["beta"]["mean"]),
        ("8.12 today, objective", 0.189, simple["start"]["objective"]),
        ("8.12 calibrated, mean β", 3.809, simple["beta"]["mean"]),
        ("8.12 calibrated, objective", 0.1366, simple["objective"]),
        ("8.13 today, mean β", 3.44, runs["eq-8.13"]["start"]["beta"]["mean"]),
        ("8.12 today by SORM, mean β", 3.705, second["start"]["beta"]["mean"]),
        ("8.12 by SORM, gamma_G", 1.228, second["factors"]["gamma_G"]),
        ("8.12 by SORM, gamma_Q", 1.761, second["factors"]["gamma_Q"]),
    ]
    yield _table("Other published figures", *zip(*rows, strict=True))
    labels = [f"{cell['mode']}, {cell['load']}" for cell in simple["beta_by"]]
    yield _table("Mean β today, by Eq. 8.12", labels, COMMITTEE_BETAS, (c["beta_start"] for c in simple["beta_by"]))


def _belarus(results: Results) -> Iterator[str]:
    yield """## Nadolski, Rózsás and Sýkora (2019)

Reproduced. The published values are those of the authors' scripts, as γ_R times each load's factor.
"""
    ours = results["belarus-steel"].factors.iloc[0]
    yield _table("Factors for β = 3.8", BELARUS, list(BELARUS.values()), ours[list(BELARUS)], ".4f")


def _shear(results: Results) -> Iterator[str]:
    yield """## Shear without stirrups (Slobbe, Rózsás and Yang)

Reproduced by FORM, to within 0.01. The published values are read second-hand, in their scripts.
The factors for the true β are each run's own estimate.
"""
    runs = results["shear-resistance"].to_dict()["runs"]
    labels = [run["case"]["scenario"] for run in runs]
    yield _table("γ_R for an annual β of 4.7", labels, [1.53, 1.36], (run["factors"]["gamma_R"] for run in runs))
    true = " and ".join(f"{run['accuracy']['factors']['gamma_R']:.2f}" for run in runs)
    yield f"With the true β they would be {true}.\n"


def _maps(results: Results) -> Iterator[str]:
    yield """## ASCE 7-22's ground snow loads (Bean and others, 2021)

Reproduced within 1 psf or 3 %. The published loads are whole numbers, and are read second-hand.
"""
    ours = results["asce-snow"].to_dict()["runs"][0]["factors"]
    loads = (ours[f"p_g[{station}]"] for station in ASCE_SNOW)
    yield _table("The load for β = 3 in 50 years, psf", ASCE_SNOW, list(ASCE_SNOW.values()), loads, ".1f")
    yield """## The USGS's risk-targeted ground motion

Reproduced, for the example curve of the USGS's calculator and the dispersion of 0.8 in its unit test. ASCE 7-16 and
the calculator itself use 0.6, for which we have no published value.
"""
    labels, motions = ["dispersion 0.8", "dispersion 0.6"], results["usgs-ground-motion"].factors["S_design"]
    yield _table("The motion for a 1 % chance of collapse in 50 years, g", labels, [0.6456, None], motions, ".4f")


def _timber(results: Results) -> Iterator[str]:
    yield """## Simplified formats for timber (Baravalle, Mikoschek, Colling and Köhler 2017)

Format I is reproduced within 0.01. **The difference in k_mod is unexplained.** The published values are read
second-hand, in the authors' scripts. The target is the mean β of today's code.
"""
    _, first, second = (run["factors"] for run in results["timber-formats"].to_dict()["runs"])
    labels = ["Format I, γ_F", "Format II, k_mod"]
    yield _table("Case 1, light structures", labels, [1.46, 0.89], [first["gamma_F"], second["k_mod"]])


def _aisi(results: Results) -> Iterator[str]:
    yield """## AISI S100's φ from tests

No published value is compared, since the tests are synthetic and the formula is recalled. The formula takes every
variable as lognormal; the calibration has the loads' own distributions, and takes the tests' statistics as known.
"""
    rows = [[run.scenario, run.phi] for run in results["aisi-phi"].factors.itertuples()]
    yield markdown(Table("", "φ for β = 2.5", ["", "φ"], rows, {1: ".3f"}))


def _rackwitz(results: Results) -> Iterator[str]:
    yield """## Rackwitz (2000), and the JCSS targets

Reproduced for H = 3, the published case, as given in PySTRA 2. The JCSS table rests on optimisations of this kind.
Its classes are broad, and pairing them with H = 1, 3 and 9 is our own: the cost of safety moves β about as the table
has it, and the consequences move it less.
"""
    found = {
        (run["case"]["c1"], run["case"]["H"]): run["limit_states"]["failure"]
        for run in results["optimal-target"].to_dict()["runs"]
    }
    costs = {0.3: "large", 0.03: "normal", 0.003: "small"}
    yield _table("Optimal annual β", (f"c1 = {c}" for c in costs), [3.1, 3.7, 4.3], (found[c, 3] for c in costs))
    classes = {1: "minor", 3: "moderate", 9: "large"}
    labels = [f"{costs[c]} cost (c1 = {c}), {classes[h]} consequences (H = {h})" for c, h in found]
    jcss = [target_tables()[f"jcss-{costs[c]}-cost-{classes[h]}"]["beta"] for c, h in found]
    yield _table("Beside the JCSS Probabilistic Model Code", labels, jcss, found.values(), ".2f", "JCSS")


def _agrawal(results: Results) -> Iterator[str]:
    yield """## Agrawal and Bhattacharya (2010)

**Table 6 cannot be reproduced from the printed inputs.** `agrawal-stated` follows Table 2 to the
letter, and its live-load factors are far lower. `agrawal-table6` takes the mean prestress as 1.0 times
nominal, not 1.15, and reads 0.3 as the live load's standard deviation, not its CoV. That reading was
picked from 96 tried, and eleven others fit within about 0.05, so it is a reconciliation and no proof of
what the authors ran. Both studies assume a concrete standard deviation of 5 MPa, and the upper bound of
2 that Table 6 implies.
"""
    for name in ("agrawal-stated", "agrawal-table6"):
        table = results[name].factors
        rows = [
            [
                f"{run.beta:g}",
                show(run.fck),
                (float(d), float(live)),
                (run.gamma_D, run.gamma_L),
                (run.gamma_D - d, run.gamma_L - live),
            ]
            for run, d, live in zip(table.itertuples(), *TABLE_6.values(), strict=True)
        ]
        yield markdown(
            Table(
                "",
                f"(γ_D, γ_L) of {name}",
                ["target β", "fck", "published", "ours", "difference"],
                rows,
                {2: ".2f", 4: "+.3f"},
            )
        )
    bias = results["agrawal-capacity"].components.groupby("Pn")["mean"].mean()
    yield f"""The text says that the capacity's bias reaches 1.4. With the printed inputs ours is {bias.iloc[2]:.2f}
at a prestress of 0.15 and {bias.iloc[4]:.2f} at 0.25, which also suggests that the authors did not use
the prestress bias of 1.15. Figs. 5 and 8–13 are lost from our copy, so only their trends can be
compared: β falls with the load ratio, rises with the live-load factor and the prestress, and hardly
changes with the steel or the concrete grade. One trend differs: the paper has β rising slightly with
the eccentricity, and ours falls, because the moment P·e carries none of the concrete's hidden margin.
"""


def _mir(results: Results) -> Iterator[str]:
    yield """## Mir (1985)

Reproduced. Design 8 is left out, because its load equations are lost with its figure. Design 11 differs
most; its figure is lost too, so its shear comes from Table 5.5. Design 7 takes b₁ = 14 in from Table
A.2, where Table 5.2 misprints 12.
"""
    found = results["mir-torsion"].components
    yield _table("β of Tables 5.1 and 5.2", (f"design {n:g}" for n in found["design"]), MIR, found["beta"])
    yield """In Tables 5.3–5.6 our redesigned stirrups match the printed areas. The remaining differences are mostly
within 0.02. They scatter about our smooth curves, which suggests a loosely converged iteration in the
thesis; we cannot confirm that.
"""
    for number, (name, axis, published) in MIR_TABLES.items():
        found = results[f"mir-{name}"].components
        yield _table(f"β of Table {number}", (f"{axis} {value:g}" for value in found[axis]), published, found["beta"])


def _mlakar(results: Results) -> Iterator[str]:
    yield """## Mlakar (1978)

Reproduced, once the misprints in Eq. 2.8 and 2.17 and the sign of steel strain are mended. At α = π/2
the shallowest neutral axis with no moment counts; uniform strain would give 1496 kips for Table 4.1,
which is not what the paper did. The means agree within 0.2 %; the paper does not say how closely it
solved for the neutral axis, which may explain the rest. One CoV is illegible in our copy, and 0.6859 is
scanned there as 0.5859.
"""
    found, sampled = results["mlakar-column"].components, results["mlakar-monte-carlo"].components
    labels = [
        f"Table {table}, α = {alpha:.3f}"
        for table, alpha in zip(["4.1"] * 3 + ["5.1"] * 3, found["alpha"], strict=True)
    ]
    yield _table("Mean resistance, kips", labels, MLAKAR["mean"], found["mean"], ".2f")
    yield _table("CoV", labels, MLAKAR["cov"], found["cov"], ".4f")
    with_error = results["mlakar-model-error"].components["cov"][1::3]
    yield _table("CoV with the model error", labels[1::3], [0.1291, 0.4072], with_error, ".4f")
    yield """The paper shows its Monte Carlo results only as figures, and finds the worst agreement near the balanced
load. So do we:
"""
    rows = [
        [label, a.mean, b.mean, a.cov, b.cov]
        for label, a, b in zip(labels, found.itertuples(), sampled.itertuples(), strict=True)
    ]
    header = ["", "mean, linear", "mean, sampled", "CoV, linear", "CoV, sampled"]
    yield markdown(Table("", "Linear analysis against truncated Monte Carlo", header, rows, {1: ".1f", 2: ".1f"}))


def _lu(results: Results) -> Iterator[str]:
    today = calibrate.load("lu-beams").assess().components
    betas = today[[f"{mode}.beta" for mode in LU_MODES]].to_numpy()
    yield f"""## Lu, Luo and Conte (1994)

**Only the range can be compared**, because the paper prints neither the floor's dimensions nor a table
of β. It finds every β between 3.2 and 4.2; ours lie between {betas.min():.2f} and {betas.max():.2f}. It
finds that flexure governs above a load ratio of 1; for our floor, flexure and torsion are about equally
critical there. The table sets our values beside those of a separately written prototype for the same
beam: spans of 18 and 36 ft, an 8 in slab, 14 × 25.2 in, grade 60 and 4 ksi.
"""
    rows = today[:4].set_index("ratio")
    places = [(ratio, mode) for ratio in LU_PROTOTYPE for mode in LU_MODES]
    theirs = [beta for row in LU_PROTOTYPE.values() for beta in row]
    ours = [rows.loc[ratio, f"{mode}.beta"] for ratio, mode in places]
    yield _table("β by FORM", (f"{mode}, L/D = {ratio}" for ratio, mode in places), theirs, ours, source="prototype")
    varied = calibrate.load("lu-beams").assess(set={"alpha_varies": 1}).components["torsion.beta"]
    gain = (varied - today["torsion.beta"]).max()
    yield f"""Table 2 averages over designs that are not printed, so its sensitivities agree only roughly. The order
of x1 and y1 is reversed. We hold the stirrup coefficient α_t at its nominal value, as the prototype and
Mir do; the paper does not say, but its order suggests that it let α_t follow x1 and y1. `--set
alpha_varies=1` does that, and raises β in torsion by up to {gain:.2f}.
"""
    found = results["lu-sensitivities"].components
    for i, (key, title) in enumerate((("mean", "Average σ ∂β/∂μ"), ("sd", "Average σ ∂β/∂σ"))):
        entries = [(mode, name, pair[i]) for mode, own in LU_TABLE_2.items() for name, pair in own.items()]
        ours = [found[f"{mode}.sensitivities.{name}.{key}"].mean() for mode, name, _ in entries]
        yield _table(title, (f"{mode}, {name}" for mode, name, _ in entries), [value for _, _, value in entries], ours)


def _azhari(results: Results) -> Iterator[str]:
    yield """## Azhari and Mesbahi

**The paper cannot be reproduced.** Eq. 1 has a stray d, Eq. 5 is garbled, Table 1's standard deviations
are CoVs, and the loads are not given in usable form. Its mean yield strength of 317 MPa for grade 420
gives far lower β than it publishes. An assumed 472.5 MPa comes nearer, and nothing is tuned further.
Our β comes from the sampled p_f; Eq. 5 probably means the mean of the margin over its standard
deviation, which `--method mvfosm` gives.
"""
    found = calibrate.load("azhari-beams").assess().components
    published = {
        "bending": (3.05, "3 to 4"),
        "torsion": (2.48, "2.40 to 2.70"),
        "bending_torsion": (2.90, "2.90 to 3.50"),
    }
    rows = [
        [
            mode,
            f"{strength:g}",
            span,
            f"{beta.min():.1f} to {beta.max():.1f}",
            mean,
            float(beta.mean()),
            float(beta.mean() - mean),
        ]
        for mode, (mean, span) in published.items()
        for strength, beta in found.groupby("fy_mean")[f"{mode}.beta"]
    ]
    header = ["", "mean f_y", "published range", "our range", "published mean", "our mean", "difference"]
    yield markdown(Table("", "β at the code's factors", header, rows, {4: ".2f", 5: ".2f", 6: "+.2f"}))


def _sorensen(results: Results) -> Iterator[str]:
    yield """## Sørensen (2004), example 4

Reproduced to the printed digits, as these are recomputed in PySTRA's documentation.
"""
    run = results["sorensen"].to_dict()["runs"][0]
    proposal = run["design_values"]["proposals"][0]
    ours = [state["design"]["z"] for state in run["components"][0]["limit_states"].values()]
    labels = ["z, Q1 leads", "z, Q2 leads", "φ", "γ_G", "γ_1", "γ_2", "ψ_1", "ψ_2"]
    published = [3.04, 3.05, 0.85, 1.04, 1.07, 1.10, 0.93, 0.90]
    yield _table(
        "Design-value method", labels, published, [*ours, *proposal["factors"].values(), *proposal["psi"].values()]
    )


def validation_page(results: Results) -> str:
    opening = "# Validation\n\nPublished values beside ours. `python reports/remake.py` makes this page.\n"
    codes = (_committee, _belarus, _timber, _shear, _maps, _aisi)
    sections = (*codes, _agrawal, _mir, _mlakar, _lu, _azhari, _sorensen, _rackwitz)
    return "\n".join([opening, *(part for section in sections for part in section(results))])
