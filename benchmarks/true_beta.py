"""The true β of the yardstick's components by OpenTURNS, to the standard error that line sampling aims at."""

import numpy as np
import yardstick
from scipy import stats

ERROR = 0.002  # in β
METHODS = ("line sampling", "importance sampling", "controlled importance sampling")


def openturns_betas(method: str, a: np.ndarray, cov: np.ndarray) -> np.ndarray:
    """Each method starts from FORM's design point, on a symbolic g."""
    import openturns as ot

    ot.Log.Show(ot.Log.NONE)
    ot.TBB.SetThreadsNumber(1)  # as for FORM
    ot.RandomGenerator.SetSeed(0)
    betas = []
    for share, v in zip(a.tolist(), cov.tolist()):
        marginals = [ot.LogNormalMuSigma(1, spread).getDistribution() for spread in (0.075, v, 0.1)]
        marginals += [ot.Normal(1, 0.1), ot.Normal(1, 0.15), ot.GumbelMuSigma(1, 0.35).getDistribution()]
        formula = f"{yardstick.Z} * KR * R - KE * ((1 - {share}) * G + {share} * C * Q)"
        g, joint = ot.SymbolicFunction(["KR", "R", "KE", "G", "C", "Q"], [formula]), ot.JointDistribution(marginals)
        event = ot.ThresholdEvent(ot.CompositeRandomVector(g, ot.RandomVector(joint)), ot.Less(), 0)

        solver = ot.AbdoRackwitz()
        solver.setStartingPoint(joint.getMean())
        form = ot.FORM(solver, event)
        form.run()
        found = form.getResult()

        if method == "line sampling":
            sampling = ot.LineSampling(event, found.getStandardSpaceDesignPoint(), ot.MediumSafe(ot.Brent(), 8, 2))
            sampling.setSearchOppositeDirection(False)
            sampling.setAdaptiveImportantDirection(False)
            sampling.setBlockSize(100)  # after only a few lines, its estimate of the error stops it too soon
        else:
            is_plain = method == "importance sampling"
            kind = ot.PostAnalyticalImportanceSampling if is_plain else ot.PostAnalyticalControlledImportanceSampling
            sampling = kind(found)
            sampling.setBlockSize(2000)
        beta = found.getHasoferReliabilityIndex()
        sampling.setMaximumOuterSampling(1_000_000)
        sampling.setMaximumCoefficientOfVariation(ERROR * stats.norm.pdf(beta) / stats.norm.sf(beta))
        sampling.run()
        betas.append(stats.norm.isf(sampling.getResult().getProbabilityEstimate()))
    return np.array(betas)
