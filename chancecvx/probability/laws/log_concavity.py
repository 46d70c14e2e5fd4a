"""The condition on the noise in Prékopa's theorem."""

from chancecvx.probability.laws.scipy_marginal import SciPyMarginal
from chancecvx.probability.laws.vector_law import CopulaLaw, EllipticalLaw, VectorLaw
from chancecvx.probability.quadrature.univariate import NORMAL


def has_log_concave_density(law: VectorLaw) -> bool:
    """False also where it is not known."""
    if isinstance(law, EllipticalLaw):
        return law.df == NORMAL
    if not isinstance(law, CopulaLaw) or not law.are_independent or law.are_discrete.any():
        return False
    return all(SciPyMarginal(one, 1).has_log_concave_density for one in set(law.shapes.values()))
