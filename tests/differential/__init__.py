"""A differential test: plain CVXPY solves a clean model, and chancecvx the same one in disguise.

    PYTHONPATH=tests python -m differential [COUNT [FIRST_SEED]] [--jobs N]

To look into one seed:

    case = cases.draw(seed)  # print it; ``disguises=[...]`` keeps only those named
    written = writing.Written(case.disguised)  # ``written.problem(case.levels[0])`` is for cc.solve
    judge.faults(case)
"""
