"""The README, the tutorial and the page of theory say what the product does."""

import math
import re
import shlex
import tomllib

import numpy as np
import pytest
from helpers import ROOT, assess, betas, run, weights
from scipy import optimize, special

README, TUTORIAL, THEORY = (
    (ROOT / name).read_text(encoding="utf-8") for name in ("README.md", "docs/tutorial.md", "docs/theory.md")
)
CHI, WEIGHTS, TARGET = np.array([0.2, 0.4, 0.6, 0.8]), np.array([0.2, 0.4, 0.3, 0.1]), 3.8
COST = "z + 300 * pf"


def blocks(page):
    """Return the language and the text of each fenced block."""
    return re.findall(r"```(\w+)\n(.*?)```", page, re.DOTALL)


def ties(**calibration):
    """Return the study of the tutorial's first step, with these keys in [calibration]."""
    first_step = TUTORIAL[: TUTORIAL.index("```sh")]
    return tomllib.loads("\n".join(text for _, text in blocks(first_step))) | {"calibration": calibration}


def size_of_ties(gamma_G, gamma_Q):
    return gamma_G * (1 - CHI) + gamma_Q * CHI


def beta_of_ties(z, chi=CHI):
    """Return the exact β of the tutorial's ties with the size z, while all their variables are normal."""
    mean = 1.15 * z - (1 - chi) - 0.9 * chi
    return mean / np.sqrt((0.08 * 1.15 * z) ** 2 + (0.1 * (1 - chi)) ** 2 + (0.35 * 0.9 * chi) ** 2)


def test_the_tutorial_prints_what_it_quotes(cli, tmp_path):
    """A block that begins with `Q =` replaces that line of the study. Every other block is added to the end."""
    study, printed = "", []
    for language, text in blocks(TUTORIAL):
        if language == "toml":
            study = re.sub(r"(?m)^Q = .*\n", text, study) if text.startswith("Q =") else f"{study}\n{text}"
            (tmp_path / "ties.toml").write_text(study, encoding="utf-8")
        for line in filter(None, text.splitlines()):
            if language == "sh":
                finished = cli(*shlex.split(line)[1:])
                assert finished.code == 0, finished.err
                assert "warning" not in finished.err
                printed = [row.split() for row in finished.out.splitlines()]
            elif language == "text":
                assert line.split() in printed
    for name in ("report.html", "report.docx", "calculator.xlsx"):
        assert (tmp_path / "ties" / name).exists()

    # The last step names these in its text.
    assert cli("run", "ties.toml", "--json").json["runs"][0]["accuracy"]["bias"] == pytest.approx(0.03, abs=0.005)
    assert cli("run", "ties.toml", "--set", "Q.cov=0.45").code == 0
    assert cli("run", "ties.toml", "--method", "line-sampling").code == 0


def test_the_hand_check_adds_up_and_agrees_with_the_product():
    """Each equation ends in `arithmetic = answer`, and a pocket calculator must give every digit of that answer."""
    answers = []
    for equation in (text for language, text in blocks(TUTORIAL) if language == "math"):
        arithmetic, answer = equation.strip().split(" = ")[-2:]
        for latex, python in {r"\times": "*", "^": "**", r"\sqrt{": "sqrt(", "}": ")"}.items():
            arithmetic = arithmetic.replace(latex, python)
        decimals = len(answer.partition(".")[2])
        assert f"{eval(arithmetic, {'sqrt': math.sqrt}):.{decimals}f}" == answer
        answers.append(float(answer))
    size, mean, sd, beta = answers

    today = assess(ties())
    assert size == pytest.approx(today["components"][2]["design"]["z"])
    assert beta == round(mean / sd, 3) == round(betas(today)[2], 3)
    assert betas(today) == pytest.approx(beta_of_ties(size_of_ties(1.35, 1.5)), abs=1e-7)


def delta(z):
    return beta_of_ties(z) - TARGET


def pf(z):
    return special.ndtr(-beta_of_ties(z))


PF_TARGET = special.ndtr(-TARGET)
SIZE_AT_TARGET = np.array([optimize.brentq(lambda z, chi: beta_of_ties(z, chi) - TARGET, 1, 3, (chi,)) for chi in CHI])
#: By objective: its penalty as the page of theory prints it, and the same as a function of the ties' sizes.
PENALTIES = {
    "squared": (r"\Delta_i^2", lambda z: delta(z) ** 2),
    "hansen-ditlevsen": (
        r"c \Delta_i + \exp(-c \Delta_i) - 1",
        lambda z: 4.35 * delta(z) + np.exp(-4.35 * delta(z)) - 1,
    ),
    "log-pf": (r"(\log_{10} p_{f,i} - \log_{10} p_T)^2", lambda z: (np.log10(pf(z)) - np.log10(PF_TARGET)) ** 2),
    "pf": (r"(p_{f,i} / p_T - 1)^2", lambda z: (pf(z) / PF_TARGET - 1) ** 2),
    "resistance": (r"(z_i - z_{T,i})^2", lambda z: (z - SIZE_AT_TARGET) ** 2),
    "floor": (r"\Delta_i", delta),
    "cost": ("C_i", lambda z: z + 300 * pf(z)),
}


def test_the_theory_prints_the_penalty_of_every_objective():
    from calibrate.optimise.objectives import NAMES

    printed = dict(re.findall(r"(?m)^\| `([\w-]+)` \| \$(.*?)\$ \|", THEORY))
    assert printed == {name: PENALTIES[name][0] for name in NAMES}


@pytest.mark.parametrize(
    ("calibration", "penalty_name"),
    [
        *(({"objective": name}, name) for name in PENALTIES if name != "cost"),
        ({"objective": "cost", "cost": COST}, "cost"),
        ({"objective": "floor", "cost": COST}, "cost"),
        ({"objective": "floor", "max_shortfall": 0.2}, "floor"),
        ({"objective": "squared", "max_shortfall": 0.05}, "squared"),
    ],
    ids=str,
)
def test_the_product_solves_the_problem_that_the_theory_states(calibration, penalty_name):
    def objective(factors):
        return WEIGHTS @ PENALTIES[penalty_name][1](size_of_ties(*factors))

    calibrated = run(ties(**calibration))
    factors = [calibrated["factors"][name] for name in ("gamma_G", "gamma_Q")]
    assert weights(calibrated) == pytest.approx(WEIGHTS)
    assert calibrated["start"]["objective"] == pytest.approx(objective([1.35, 1.5]), rel=1e-5)
    assert calibrated["objective"] == pytest.approx(objective(factors), rel=1e-5)

    shortfall = calibration.get("max_shortfall", 0 if calibration["objective"] == "floor" else None)
    limit = {"type": "ineq", "fun": lambda factors: delta(size_of_ties(*factors)) + shortfall}
    optimum = optimize.minimize(
        objective,
        [1.3, 1.9],
        method="SLSQP",
        bounds=[(1, 3)] * 2,
        constraints=[] if shortfall is None else [limit],
        tol=1e-13,
    )
    assert factors == pytest.approx(optimum.x, abs=1e-3)


def test_the_design_point_has_the_signs_that_the_theory_states():
    limit_state = assess(ties())["components"][2]["limit_states"]["g"]
    means, sds = np.array([1.15, 0.4, 0.54]), np.array([0.092, 0.04, 0.189])
    gradient = np.array([1.44, -1, -1]) * sds
    alpha = gradient / np.linalg.norm(gradient)
    assert [limit_state["alpha"][name] for name in "RGQ"] == pytest.approx(alpha, abs=1e-6)
    design_point = means - limit_state["beta"] * alpha * sds
    assert [limit_state["design_point"][name] for name in "RGQ"] == pytest.approx(design_point, abs=1e-6)


def test_the_readmes_table_is_the_committees_calibration():
    calibrated = run("eurocode-committee", scenario="eq-8.12", summary=True)
    for label, stage, decimals in [("Today", calibrated["start"], 2), ("calibrate", calibrated, 3)]:
        numbers = [stage["factors"]["gamma_G"], stage["factors"]["gamma_Q"], stage["beta"]["mean"]]
        assert " | ".join([label, *(f"{number:.{decimals}f}" for number in numbers)]) in README


def test_the_readmes_commands_for_powershell_are_those_for_sh():
    for_sh, for_powershell = (
        [text for language, text in blocks(README) if language == shell] for shell in ("sh", "powershell")
    )
    assert for_powershell == [
        command.replace("python3", "py").replace(" && .venv/bin/", "; .\\.venv\\Scripts\\") for command in for_sh
    ]
