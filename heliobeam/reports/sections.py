"""The sections that the reports of several commands share."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from heliobeam.formats.storage.weights import load_weights
from heliobeam.reports.figures import field_map, learning_curves
from heliobeam.reports.page import Section
from heliobeam.reports.samples import sample_figure
from heliobeam.reports.tracking import field_section
from heliobeam.twin import Twin

# So many of the heliostats that most need another photograph are listed.
_NEEDIEST_SHOWN = 5


def training_section(folder: Path, stages: list[str]) -> Section:
    """The learning curves of those `stages` whose weights lie in `folder`."""
    paths = [folder / f"{stage}.safetensors" for stage in stages]
    return _training({path.stem: load_weights(path).info for path in paths if path.is_file()})


def twin_sections(twin: Twin, training: bool = True) -> list[Section]:
    """What a twin has learned, and from what. Empty for one that was not exported."""
    if "samples" not in twin.provenance:
        return []
    sections = [_spots(twin)] if twin.provenance["samples"] else []
    trained = _training(twin.provenance.get("weights", {}))
    sections.append(_field(twin))
    if twin.tracking is not None:
        sections.append(field_section(twin.tracking))
    if training and trained.figures:
        sections.append(trained)
    return sections


def twin_result(twin: Twin) -> str:
    """What an exported twin rests on, and how well it should predict a spot."""
    errors = twin.expected_error
    return (
        f"The twin has {len(twin.ids):,} heliostats, and rests on {int(twin.image_counts.sum()):,} "
        f"images. On a new photograph, expect a spot error of {errors.median():.1%} for the median "
        f"heliostat, and of {errors.max():.1%} for the worst."
    )


def heliostat_rows(twin: Twin) -> list[dict[str, Any]]:
    """Every heliostat, starting with the one that most needs another photograph."""
    ids = twin.needing_photographs(len(twin.ids))
    index = twin.plant.field.index_of(ids)
    columns = ids, twin.image_counts[index].tolist(), (100 * twin.expected_error[index]).tolist()
    return [
        {"id": name, "images": images, "expected_error_pct": error_pct}
        for name, images, error_pct in zip(*columns, strict=True)
    ]


def _spots(twin: Twin) -> Section:
    text = (
        "The photograph, the spot that was extracted from it, and the twin's prediction for the "
        "same sun and aim. The spots of each heliostat run from the best fit to the worst.\n\n"
        "The error is the summed absolute difference of two spots that each sum to 1, without "
        "overexposed and unseen pixels. The twin has learned from these very photographs, so "
        "expect a larger error on new ones."
    )
    figures = {
        f"Heliostat {s['heliostat']}: mean error {s['mean']:.1%} over {s['count']} spots": (
            sample_figure(s)
        )
        for s in twin.provenance["samples"]
    }
    return Section("Measured and predicted spots", text, figures=figures)


def _field(twin: Twin) -> Section:
    text = (
        f"{len(twin.ids):,} heliostats with {twin.generator} spots, learned from "
        f"{int(twin.image_counts.sum()):,} images in {twin.provenance.get('source')}."
    )
    if twin.without_images:
        text += f" {len(twin.without_images):,} have no image, and get the field's typical spots."
    neediest = [
        {"heliostat": r["id"], "images": r["images"], "expected error (%)": r["expected_error_pct"]}
        for r in heliostat_rows(twin)[:_NEEDIEST_SHOWN]
    ]
    picture = field_map(twin.positions_m, 100 * twin.expected_error, "expected spot error (%)")
    return Section("The field", text, {"Most in need of another photograph": neediest}, [picture])


def _training(infos: Mapping[str, Any]) -> Section:
    infos = {name: info for name, info in infos.items() if info.get("curve")}
    rows = [
        {
            "stage": f"{name} (as shipped)" if info.get("file") == "shipped" else name,
            "started from": info["init"],
            "steps": info["curve"][-1]["step"],
            "error before": info["curve"][0]["val_error"],
            "best error": info["val_error"],
            "at step": info["step"],
        }
        for name, info in infos.items()
    ]
    trained = [name for name, info in infos.items() if info.get("file") != "shipped"]
    if improved := [name for name in trained if infos[name]["step"] > 0]:
        outcome = f"Training lowered the error of these stages: {', '.join(improved)}."
    elif trained:
        outcome = "No stage did better than the weights that it started from."
    else:
        outcome = "All weights are as shipped."
    text = (
        f"{outcome}\n\nEach stage is scored on data that it does not train on, first before any "
        "step. It keeps the weights that score best, which may be those that it started from."
    )
    curves = {name: info["curve"] for name, info in infos.items()}
    return Section("Training", text, [rows], [learning_curves(curves)] if curves else [])
