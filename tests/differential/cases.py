"""From a seed to a question: a model, its disguise, how it is solved, and what the answer is."""

from dataclasses import dataclass, field, replace

import numpy as np

from differential import families, plain, reference, twins
from differential.disguises import CHANCES, Leeway
from differential.model import Model

LEVELS = [0.8, 0.9, 0.95, 0.99, 0.999]
TWIN_SHARE, FRONTIER_SHARE, MAXIMIZE_SHARE = 0.18, 0.05, 0.08


@dataclass
class Case:
    seed: int
    family: str
    formulation: str
    levels: list[float]
    clean: Model = field(repr=False)
    references: list[reference.Reference]
    """One for each level."""
    call: str = "solve"
    """Or ``frontier``, or ``maximize_probability``, whose reference is for the risk."""
    twin: str | None = None
    disguises: list[str] = field(default_factory=list)
    disguised: Model = field(default=None, repr=False)

    def __str__(self):
        family = f"{self.family} ({self.twin})" if self.twin else self.family
        how = self.formulation + ("" if self.clean.event.joint else ", joint=False")
        return f"seed {self.seed}: {family} [{', '.join(self.disguises)}] {self.call}({how})"


def draw(seed, disguises=None):
    """The case of a seed. Raises ``plain.Inaccurate`` if it has no trustworthy reference.

    ``disguises`` names those of the seed's own to keep, to find which of them does the harm.
    """
    case = _clean_case(seed)
    leeway = Leeway(
        reach=max(one.reach for one in case.references),
        counts_rows=case.clean.event.joint
        and case.formulation not in ("individual", "exact")
        and (case.formulation != "auto" or bool(case.clean.event.spreads)),
        parallel_rows=case.twin == twins.contradicted.__name__,
    )
    case.disguised = case.clean.copy()
    for stream, (disguise, chance) in enumerate(CHANCES.items(), start=1):
        rng, name = np.random.default_rng([seed, stream]), disguise.__name__
        wanted = rng.random() < chance and (disguises is None or name in disguises)
        if wanted and disguise(case.disguised, rng, leeway):
            case.disguises.append(name)
    return case


def _clean_case(seed):
    rng = np.random.default_rng([seed, 0])
    family = rng.choice(list(families.SHARES), p=list(families.SHARES.values()))
    model, level = family(rng), float(rng.choice(LEVELS))
    model.maximize ^= rng.random() < 0.15
    spelling = rng.choice(["factor", "covariance", "map"])
    model.event = replace(model.event, joint=rng.random() > 0.15, spelling=spelling)
    formulation = str(rng.choice(_formulations(model)))
    answer = reference.bracket(model, formulation, level)
    case = Case(seed, family.__name__, formulation, [level], model, [answer])

    if rng.random() < TWIN_SHARE:
        _make_twin(case, rng)
    elif rng.random() < FRONTIER_SHARE:
        case.call = "frontier"
        case.levels.append(1 - (1 - level) / 5)
        case.references.append(reference.bracket(model, formulation, case.levels[1]))
    elif rng.random() < MAXIMIZE_SHARE and model.event.joint and not model.by_column("whole").any():
        _ask_for_least_risk(case)
    return case


def _formulations(model):
    event = model.event
    if not event.joint:
        return ["auto"]
    if event.spreads:
        return ["auto", "individual", "bonferroni", "boole"]
    names = ["auto", "exact", "exact", "individual", "bonferroni", "bonferroni", "boole"]
    return [*names, "product"] if event.covariance.min() >= 0 else names


def _make_twin(case, rng):
    twin = rng.choice(list(twins.OPTIMA), p=[0.4, 0.2, 0.4])
    model, risk, expected = case.clean, 1 - case.levels[0], twins.OPTIMA[twin]
    twin(model, rng, plain.optimum(model, plain.each_row(risk)))
    # The loosest formulation must be infeasible, or the tightest unbounded.
    found = (
        plain.optimum(model, plain.each_row(risk))
        if expected > 0
        else reference.bonferroni(model, risk)
    )
    if found.value != expected:
        raise plain.Inaccurate(f"the twin's optimum is {found.value}")
    case.twin = twin.__name__
    case.references = [replace(case.references[0], value=2 * (expected,), truth=2 * (expected,))]


def _ask_for_least_risk(case):
    model = case.clean
    if found := reference.least_risk(model, case.levels[0]):
        budget, answer = found
        model.at_most(model.cost.affine, budget, *model.cost.curves)
        case.call, case.formulation, case.references = "maximize_probability", "auto", [answer]
