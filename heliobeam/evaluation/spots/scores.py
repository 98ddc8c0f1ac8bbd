"""Scores spot models side by side, on the same context images and test images."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd
import torch
from matplotlib.figure import Figure
from torch import Tensor

from heliobeam.calibration.spot_set import SpotSet
from heliobeam.optics.spot_error import spot_error
from heliobeam.plant.plant import Plant
from heliobeam.plant.sun import sun_angles_deg
from heliobeam.progress import track
from heliobeam.reports.figures import image_rows
from heliobeam.reports.page import Section
from heliobeam.twin.calibration_spots import CalibrationSpots
from heliobeam.twin.mirror_error import fitted_mirror_error
from heliobeam.twin.spot_models import SpotModel, load_spot_model
from heliobeam.twin.twin import default_device

# Bounds the memory that the models need.
_SPLITS_AT_ONCE = 32
# The errors are also given in bands of these columns, between these edges.
_BANDS: dict[str, tuple[str, list[float]]] = {
    "distance": ("range_m", [0, 75, 100, 150, 200, 300, 600, float("inf")]),
    "sun_elevation": ("elevation_deg", [0, 20, 35, 50, 90]),
    "sun_azimuth": ("azimuth_deg", [0, 135, 180, 225, 360]),
}
# The cases that a report shows, and where each lies between the least and the largest error.
_SHOWN_QUANTILES = {"best": 0, "median": 0.5, "90%": 0.9, "99%": 0.99, "worst": 1}


@dataclass(frozen=True)
class ContextSplit:
    """One heliostat's rows of the context spots, to learn it from, and of the test spots."""

    context: Sequence[int]
    test: Sequence[int]


def load_models(names: Sequence[str], checkpoints: Path | None) -> dict[str, SpotModel]:
    """The spot models of these names, with the weights in `checkpoints` or the shipped ones."""
    return {
        name: load_spot_model(name, checkpoints, "models").to(default_device()) for name in names
    }


@dataclass
class SpotScores:
    """Collects the spot errors of several models: a row for each case, model and test image.

    `measured` holds the deflectometry baseline's code for each heliostat that has one.
    """

    plant: Plant
    models: Mapping[str, SpotModel]
    measured: Mapping[str, Tensor] = field(default_factory=dict)
    _rows: list[pd.DataFrame] = field(default_factory=list)
    _pictures: dict[str, Figure] = field(default_factory=dict)

    @property
    def table(self) -> pd.DataFrame:
        """All rows so far. The errors in it are shares, not percent."""
        return pd.concat(self._rows, ignore_index=True)

    def add(
        self, case: str, context: SpotSet, test: SpotSet, splits: Sequence[ContextSplit]
    ) -> None:
        """Score every model on the test spots of `splits`, and keep the rows under `case`.

        Each model learns a split's heliostat from that split's context alone.
        """
        tested = test.select([row for split in splits for row in split.test])
        predicted: dict[str, list[Tensor]] = {name: [] for name in self.models}
        for start in track(range(0, len(splits), _SPLITS_AT_ONCE), f"Scoring {case}"):
            some = splits[start : start + _SPLITS_AT_ONCE]
            seen = self._calibration_spots(context, [split.context for split in some])
            seen = seen.with_mirror_error(fitted_mirror_error(seen))
            asked = self._calibration_spots(test, [split.test for split in some])
            heliostats = [test.heliostats[split.test[0]] for split in some]
            for name, model in self.models.items():
                codes = (
                    self._measured(heliostats) if name == "deflectometry" else model.encode(seen)
                )
                predicted[name].append(model.predict(codes, asked).cpu())
        spots = {name: torch.cat(parts) for name, parts in predicted.items()}
        for name, spot in spots.items():
            rows = self._scored(tested, spot).assign(case=case, model=name)
            self._rows.append(
                rows[rows.heliostat.isin(self.measured)] if name == "deflectometry" else rows
            )
        self._pictures[case] = _picture(tested, spots, self.measured)

    def _calibration_spots(self, spots: SpotSet, rows: Sequence[Sequence[int]]) -> CalibrationSpots:
        owner = torch.tensor([number for number, own in enumerate(rows) for _ in own])
        seen = CalibrationSpots.of(self.plant, spots.select([row for own in rows for row in own]))
        return seen.with_heliostat_index(owner, len(rows)).to(default_device())

    def _measured(self, heliostats: Sequence[str]) -> Tensor:
        """The deflectometry codes [heliostats, code size], with zeros for unmeasured mirrors."""
        none = torch.zeros(self.models["deflectometry"].code_size)
        return torch.stack([self.measured.get(name, none) for name in heliostats]).to(
            default_device()
        )

    def _scored(self, tested: SpotSet, predicted: Tensor) -> pd.DataFrame:
        """Each test spot's error under the three masks, with its slant range and sun angles."""
        positions_m = self.plant.field.positions_m[self.plant.field.index_of(tested.heliostats)]
        azimuth_deg, elevation_deg = sun_angles_deg(tested.sun)
        numbers = {
            "error": spot_error(predicted, tested.flux, tested.overexposed),
            "unmasked": spot_error(predicted, tested.flux),
            "seen_only": spot_error(predicted, tested.flux, tested.unknown),
            "range_m": (tested.aim_points_m - positions_m).norm(dim=-1),
            "azimuth_deg": azimuth_deg,
            "elevation_deg": elevation_deg,
        }
        columns = {name: values.double().numpy() for name, values in numbers.items()}
        return pd.DataFrame({"id": tested.ids, "heliostat": tested.heliostats, **columns})

    def summary(self, real: bool) -> dict[str, Any]:
        """Spot errors in percent, by case and model.

        For `real` images it adds the errors under other masks, on odd ids, and by heliostat.
        """
        summary: dict[str, Any] = {}
        for (case, model), rows in self.table.groupby(["case", "model"], sort=False):
            figures = _figures(rows, real)
            for name, (column, edges) in _BANDS.items():
                figures[f"by_{name}"] = _banded(rows, column, edges)
            if real:
                figures["by_heliostat"] = (100 * rows.groupby("heliostat").error.mean()).to_dict()
            summary.setdefault(case, {})[model] = figures
        return summary

    def result(self, real: bool) -> str:
        """The first model's mean and median spot error, in a sentence for each case."""
        sentences = []
        for case, models in self.summary(real).items():
            name, figures = next(iter(models.items()))
            sentences.append(
                f"In the case {case.replace('_', ' ')}, {name} has a mean spot error of "
                f"{figures['mean_pct']:.1f}% and a median of {figures['median_pct']:.1f}%, on "
                f"{figures['count']} {'real' if real else 'simulated'} spots."
            )
        return "\n\n".join(sentences)

    def sections(self, real: bool) -> list[Section]:
        """A report section for each case, with the summary's tables and a picture."""
        sections = []
        for case, models in self.summary(real).items():
            plain = [
                {"model": name, **{k: v for k, v in figures.items() if not isinstance(v, dict)}}
                for name, figures in models.items()
            ]
            tables = {f"Spot error in percent ({'real' if real else 'simulated'})": plain}
            first_model = next(iter(models.values()))
            breakdowns = [key for key, value in first_model.items() if isinstance(value, dict)]
            for key in breakdowns:
                caption = f"Mean spot error in percent, {key.replace('_', ' ')}"
                tables[caption] = [{"model": name, **found[key]} for name, found in models.items()]
            caption = f"The best, median and worst cases of {next(iter(models))}"
            title = case.replace("_", " ").capitalize()
            sections.append(Section(title, tables=tables, figures={caption: self._pictures[case]}))
        return sections


def _figures(rows: pd.DataFrame, real: bool) -> dict[str, Any]:
    figures = {
        "count": len(rows),
        "mean_pct": 100 * rows.error.mean(),
        "median_pct": 100 * rows.error.median(),
        "worst_pct": 100 * rows.error.max(),
    }
    if real:
        odd = rows[rows.id.str[-1].isin(list("13579"))]
        figures |= {
            "unmasked_mean_pct": 100 * rows.unmasked.mean(),
            "unmasked_median_pct": 100 * rows.unmasked.median(),
            "seen_only_mean_pct": 100 * rows.seen_only.mean(),
            "odd_count": len(odd),
            "odd_mean_pct": 100 * odd.error.mean(),
            "odd_median_pct": 100 * odd.error.median(),
        }
    return figures


def _banded(rows: pd.DataFrame, column: str, edges: Sequence[float]) -> dict[str, float]:
    """The mean spot error in percent within each band of `column`."""
    unit = " m" if column.endswith("_m") else "°"
    means = rows.groupby(pd.cut(rows[column], edges), observed=True).error.mean()
    return {f"{band.left:g} to {band.right:g}{unit}": 100 * mean for band, mean in means.items()}


def _picture(
    tested: SpotSet, spots: Mapping[str, Tensor], measured: Mapping[str, Tensor]
) -> Figure:
    """True and predicted spots, from the first model's best case to its worst."""
    errors = spot_error(next(iter(spots.values())), tested.flux, tested.overexposed)
    order = errors.argsort().tolist()
    shown = [order[round(share * (len(order) - 1))] for share in _SHOWN_QUANTILES.values()]
    rows: dict[str, Any] = {"truth": tested.flux[shown]}
    for name, images in spots.items():
        has = [name != "deflectometry" or tested.heliostats[row] in measured for row in shown]
        rows[name] = [images[row] if ok else None for row, ok in zip(shown, has, strict=True)]
    titles = [
        f"{label}: {errors[row]:.1%}\n{tested.heliostats[row]} {tested.ids[row]}"
        for label, row in zip(_SHOWN_QUANTILES, shown, strict=True)
    ]
    return image_rows(rows, titles)
