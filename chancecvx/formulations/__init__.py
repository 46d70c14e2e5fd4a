"""The formulations, as objects that take options. A name is short for the defaults."""

from chancecvx.formulations.bonferroni import Bonferroni
from chancecvx.formulations.boole import Boole
from chancecvx.formulations.boole_lifted import BooleLifted
from chancecvx.formulations.calibrated import Calibrated
from chancecvx.formulations.cvar import CVaR
from chancecvx.formulations.disjoint_products import DisjointProducts
from chancecvx.formulations.exact import Exact
from chancecvx.formulations.hunter import Hunter
from chancecvx.formulations.hunter_convex import HunterConvex
from chancecvx.formulations.individual import Individual
from chancecvx.formulations.kwerel import Kwerel
from chancecvx.formulations.matching import Matching
from chancecvx.formulations.moments import Moments
from chancecvx.formulations.pairwise import Pairwise
from chancecvx.formulations.product import Product
from chancecvx.formulations.scenario import Scenario
from chancecvx.formulations.setwise import Setwise
from chancecvx.formulations.shared.formulation import Formulation
from chancecvx.formulations.slepian import Slepian
from chancecvx.formulations.trimmed_cvar import TrimmedCVaR
from chancecvx.formulations.worsley import Worsley

__all__ = [
    "Bonferroni",
    "Boole",
    "BooleLifted",
    "CVaR",
    "Calibrated",
    "DisjointProducts",
    "Exact",
    "Formulation",
    "Hunter",
    "HunterConvex",
    "Individual",
    "Kwerel",
    "Matching",
    "Moments",
    "Pairwise",
    "Product",
    "Scenario",
    "Setwise",
    "Slepian",
    "TrimmedCVaR",
    "Worsley",
]
