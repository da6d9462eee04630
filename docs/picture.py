"""Draws the README's picture from the bundled study `modes`: python docs/picture.py"""

from pathlib import Path

import vaxcube
from vaxcube.study.loading import load_study

PICTURE = Path(__file__).with_suffix(".png")


def picture(replicates=None):
    """Only the cells that it shows are simulated; their numbers are those of the whole study."""
    study = load_study("modes").resolved()
    study["grid"] |= {"efficacy": [0.5], "mixing": [5], "design": {"short": {"follow_up": 2}}}
    study["estimators"] = ["cox", "cox_adjusted", "risk_ratio"]
    cube = vaxcube.run(study, replicates=replicates, workers=0, progress=False)
    figure = vaxcube.plots.surface(cube, "bias", x="waning_half_life", y="mode", estimand="average")
    figure.texts[0].set_text("Which estimator is unbiased depends on how the vaccine acts")
    return figure


if __name__ == "__main__":
    picture().savefig(PICTURE, dpi=150, pil_kwargs={"optimize": True})
