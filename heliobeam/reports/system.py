"""The report of the protocol `system`."""

from matplotlib.figure import Figure

from heliobeam.reports.figures import image_rows
from heliobeam.reports.page import Section


def system_result(rows: list[dict]) -> str:
    """The first twin's figures on the largest field, for each tracking error."""
    largest = max(row["heliostats"] for row in rows)
    return " ".join(
        f"With {row['tracking_mrad']:g} mrad of tracking error, the {row['twin']} twin of "
        f"{largest:,} simulated heliostats has a mean deviation of "
        f"{row['mean_deviation_pct']:.2f}% and a utilization of {row['utilization_pct']:.1f}%."
        for row in rows
        if (row["twin"], row["heliostats"]) == (rows[0]["twin"], largest)
    )


def system_sections(rows: list[dict], pictures: dict, stages: dict, images: int) -> list[Section]:
    """The deviations, as means over the seeds, and the first seed's maps and stages."""
    method = (
        f"Simulated. Each twin is learned from {images} photographs a heliostat, and aims for a "
        "flat top at midsummer noon. The true field follows with tracking errors, and is ray "
        "traced from the mirrors to the receiver's bins. The mean deviation is the spot error of "
        "the expected total flux; the maximum is the 99% quantile, over the draws, of the worst "
        "bin's deviation over the peak flux. The twin named true has the true spots, and shows the "
        "floor that the projector, the binning, the tracing noise and the tracking error leave. "
        "Each figure is the mean over the seeds, with their standard deviation beside it."
    )
    figures = {
        "Against the field's size": _curves(rows),
        "The largest field, at the middle tracking error": image_rows(
            pictures, ["predicted", "true"]
        ),
    }
    tables = {
        "Each stage's own spot error in percent": [stages["stage_errors_pct"]],
        "By perturbation": [{"perturbation": k, **v} for k, v in stages["perturbations"].items()],
    }
    return [
        Section("Total flux", method, {"Deviations in percent (simulated)": rows}, figures),
        Section(
            "Error propagation", "Equations 4.9 to 4.11 of the thesis, for the first twin.", tables
        ),
    ]


def _curves(rows: list[dict]) -> Figure:
    """The mean and the largest deviation against the field's size, for each tracking error."""
    sigmas = list(dict.fromkeys(row["tracking_mrad"] for row in rows))
    twins = list(dict.fromkeys(row["twin"] for row in rows))
    figure = Figure(figsize=(3.2 * len(sigmas) + 0.5, 5.6), layout="constrained")
    grid = figure.subplots(2, len(sigmas), sharex=True, sharey="row", squeeze=False)
    for line, key in zip(grid, ("mean_deviation_pct", "max_deviation_pct"), strict=True):
        line[0].set_ylabel(f"{key.split('_')[0]} deviation (%)")
        for axes, sigma in zip(line, sigmas, strict=True):
            axes.set(title=f"{sigma:g} mrad", xlabel="heliostats")
            for twin in twins:
                own = [row for row in rows if (row["twin"], row["tracking_mrad"]) == (twin, sigma)]
                axes.plot([r["heliostats"] for r in own], [r[key] for r in own], ".-", label=twin)
    grid[0, 0].legend()
    return figure
