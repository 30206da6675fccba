"""Variables together: correlation by Nataf's model, the regimes of loads that may be absent, and fractile()."""

import itertools

import numpy as np
from scipy import optimize, special, stats

from plain.distribution import U

# A coarser table for double integrals. The integrands are smooth, so equal steps converge fast.
NODES = np.linspace(-8, 8, 81)
WEIGHTS = stats.norm.pdf(NODES) / stats.norm.pdf(NODES).sum()


def normal_correlation(first, second, rho):
    """Step 7: the correlation of the normal images that gives the variables, when they act, Pearson's ρ."""
    (mean_1, sd_1), (mean_2, sd_2) = first.moments(acts=1), second.moments(acts=1)

    def pearson(r):
        x = first.at(NODES[:, None])
        y = second.at(r * NODES[:, None] + np.sqrt(1 - r**2) * NODES)
        return WEIGHTS @ ((x - mean_1) * (y - mean_2)) @ WEIGHTS / (sd_1 * sd_2)

    return optimize.brentq(lambda r: pearson(r) - rho, -1, 1)


class Joint:
    def __init__(self, distributions, correlation):
        self.distributions, self.names = distributions, list(distributions)
        self.matrix = np.eye(len(self.names))
        for pair, rho in correlation.items():
            a, b = sorted(pair)
            i, j = self.names.index(a), self.names.index(b)
            self.matrix[i, j] = self.matrix[j, i] = normal_correlation(distributions[a], distributions[b], rho)

    def regimes(self):
        """Each set of variables that may act together, with its probability."""
        chances = [each.acts for each in self.distributions.values()]
        for acting in itertools.product([True, False], repeat=len(chances)):
            probability = np.prod([p if acts else 1 - p for p, acts in zip(chances, acting)])
            if probability > 0:
                yield list(itertools.compress(self.names, acting)), probability

    def sample(self, acting, u):
        """The variables' values, from a column of independent standard normals for each that acts."""
        places = [self.names.index(name) for name in acting]
        images = u @ np.linalg.cholesky(self.matrix[np.ix_(places, places)]).T
        values = {name: self.distributions[name].at(images[..., i]) for i, name in enumerate(acting)}
        return dict.fromkeys(self.names, np.zeros(u.shape[:-1])) | values

    def fractile(self, expression, p):
        """The p-fractile of an expression of one or two variables, which moves one way with each."""
        parts = [(probability, self.below(expression, acting)) for acting, probability in self.regimes()]
        return optimize.brentq(lambda x: sum(share * below(x) for share, below in parts) - p, -1e6, 1e6)

    def below(self, expression, acting):
        """The expression's distribution function in one regime: read from a table for each node of the other."""
        if not acting:
            value = expression(dict.fromkeys(self.names, 0.0))
            return lambda x: float(value <= x)

        def effect(name):
            return np.ptp(expression(self.sample(acting, np.outer([-2, 2], np.array(acting) == name))))

        # The variable that matters most runs along the lines, so that little changes from one line to the next.
        order = sorted(acting, key=effect)
        grid = np.meshgrid(*[NODES] * (len(order) - 1), U, indexing="ij")
        lines = np.sort(expression(self.sample(order, np.stack(grid, axis=-1))).reshape(-1, len(U)))
        weights = WEIGHTS if len(order) == 2 else [1]
        return lambda x: weights @ special.ndtr([np.interp(x, line, U) for line in lines])
