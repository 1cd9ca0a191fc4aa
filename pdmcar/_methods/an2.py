"""Aleksić's An2, the A″ of the paper's Theorem 2."""

from pdmcar._methods.doubts import Doubt, covariance_doubts
from pdmcar._methods.limits import Limit
from pdmcar._methods.method import Method, Statistic
from pdmcar._methods.omega.matrix import quadratic_form


class An2(Method):
    """n T' Ω⁺ T over every pair of a variable and another column's indicator; df = rank Ω."""

    name = "An2"
    limit = Limit(incomplete=500, variables=2500, pairs=500_000, wider="omnibus")
    resamples = True

    def compute(self) -> Statistic:
        value, converged = quadratic_form(self.omega, self.progress)
        return Statistic(value, self.omega.df, converged)

    def doubts(self) -> list[Doubt]:
        doubts = covariance_doubts(self.omega, self.statistic.df)
        if not self.statistic.converged:
            doubts.insert(0, Doubt("the iteration for the statistic did not converge"))
        return doubts
