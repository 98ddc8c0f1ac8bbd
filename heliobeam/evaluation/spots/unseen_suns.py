"""How well a twin of a simulated field predicts spots under suns that it has not seen."""

from heliobeam.evaluation.spots.simulated_spots import true_spots
from heliobeam.optics.spot_error import spot_error
from heliobeam.reports.figures import image_rows
from heliobeam.reports.page import Evaluation, Section
from heliobeam.simulation.photographs.campaign import PhotographPlan
from heliobeam.simulation.plant.truth import TrueField
from heliobeam.twin import Twin

_RAYS = 4_000_000
_SUNS = 2
_SHOWN = 8


def unseen_suns(twin: Twin, truth: TrueField, seed: int) -> Evaluation:
    """Score the twin's spots against ray traces of the true mirrors under newly drawn suns.

    Gaussian spots are scored beside them, which is all that the plant file alone gives.
    """
    spots = true_spots(truth, PhotographPlan.draw(truth.plant, _SUNS, seed), _RAYS, seed)
    twins = {"learned twin": twin, "plant file alone": Twin.from_plant(truth.plant)}
    predicted = {name: each.predict_like(spots) for name, each in twins.items()}
    errors_pct = {name: 100 * spot_error(flux, spots.flux) for name, flux in predicted.items()}
    rows = [
        {"spots from": name, "mean error (%)": float(e.mean()), "median (%)": float(e.median())}
        for name, e in errors_pct.items()
    ]
    order = errors_pct["learned twin"].argsort()
    shown = order[sorted({rank * (len(order) - 1) // (_SHOWN - 1) for rank in range(_SHOWN)})]
    images = {name: flux[shown] for name, flux in {"true spot": spots.flux, **predicted}.items()}
    titles = [f"{spots.heliostats[n]}\nerror {errors_pct['learned twin'][n]:.1f}%" for n in shown]
    text = (
        f"{len(spots)} spots under new suns, ray traced from the true mirrors. The pictures run "
        "from the twin's best prediction to its worst."
    )
    summary = {"spot_error_pct": {name: float(e.mean()) for name, e in errors_pct.items()}}
    result = (
        f"Under new suns, the twin's mean spot error is {errors_pct['learned twin'].mean():.1f}%, "
        f"where the plant file alone gives {errors_pct['plant file alone'].mean():.1f}%."
    )
    section = Section("Under new suns", text, [rows], [image_rows(images, titles)])
    return Evaluation(summary, [section], result)
