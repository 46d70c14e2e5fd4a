"""Draw the README's picture: ``python docs/make_picture.py``."""

from pathlib import Path

import matplotlib.pyplot as plt

import chancecvx as cc


def main() -> None:
    comparison = cc.compare(cc.examples.cash_matching(0.95).problem, progress=False)
    figure, ax = plt.subplots(figsize=(7.5, 4.6), layout="constrained")
    cc.plots.comparison(comparison, ax)
    ax.set_title("Cash matching: solvent in all 15 years with probability 0.95")
    ax.set_xlabel("expected final cash (more is better)")
    ax.xaxis.set_major_formatter("{x:,.0f}")
    figure.savefig(Path(__file__).with_name("comparison.png"), dpi=120)


if __name__ == "__main__":
    main()
