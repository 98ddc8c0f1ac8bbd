"""The sections that the reports of several commands share."""

from pathlib import Path

from heliobeam.evaluation.report import Section
from heliobeam.evaluation.report_figures import learning_curves
from heliobeam.formats.weights import load_weights


def training_section(folder: Path) -> Section:
    """The learning curves of the stages whose weights lie in `folder`."""
    paths = sorted(folder.glob("*.safetensors"), key=lambda path: path.stat().st_mtime)
    infos = {path.stem: load_weights(path).info for path in paths}
    infos = {name: info for name, info in infos.items() if info.get("curve")}
    rows = [
        {
            "stage": name,
            "started from": info["init"],
            "steps": info["curve"][-1]["step"],
            "error before": info["curve"][0]["val_error"],
            "best error": info["val_error"],
            "at step": info["step"],
        }
        for name, info in infos.items()
    ]
    text = (
        "Each stage is scored on data that it does not train on, first before any step. "
        "It keeps the weights that score best, which may be those that it started from."
    )
    curves = {name: info["curve"] for name, info in infos.items()}
    return Section("Training", text, [rows], [learning_curves(curves)] if curves else [])
