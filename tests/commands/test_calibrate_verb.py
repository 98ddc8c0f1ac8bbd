import json
import shutil

import numpy as np
import pandas as pd
import pytest
from misaligned_fields import ROD, MisalignedField, write_plant

from heliobeam import InputError, Tracking, Twin
from heliobeam.commands.dispatch import run_verb
from heliobeam.evaluation.tracking.true_misses import before_and_after
from heliobeam.formats.campaign import read_campaign
from heliobeam.formats.tables.aims import read_aims, write_aims
from heliobeam.formats.tables.table import write_table
from heliobeam.simulation.plant.mounts import TrueMounts


def calibrated(data, *settings):
    out = data.parent / "out" / "field.tracking"
    run_verb("calibrate", [f"data={data}", f"out={out}", *settings])
    tables = {name: pd.read_csv(f"{out}.{name}.csv") for name in ("heliostats", "jumps", "records")}
    return Tracking.load(out), tables


def test_a_table_of_spots_gives_a_tracking_and_the_crews_report(tmp_path, caplog):
    data = tmp_path / "data"
    zeros_mrad = np.zeros((4, 20, 2))
    zeros_mrad[1, 14:] = 10
    field = MisalignedField.draw(write_plant(data, 4), 20, 5, zeros_mrad)
    rows = field.rows()[:60]
    rows[3]["motor_2"] = "stuck"
    rows[40:] = [row for row in rows[40:] if row["sun_azimuth_deg"] < 170]
    write_table(data / "records.csv", rows)
    tracking, tables = calibrated(data, "time=2025-06-21T12:00Z")
    assert np.median(field.misses_mrad(tracking)[0]) < 0.4
    assert tables["jumps"][["heliostat", "record_after"]].values.tolist() == [["H1", 35]]
    first, second = tables["heliostats"].to_dict("records")[:2]
    assert (first["id"], first["status"]) == ("H3", "no record: nominal model")
    assert second["id"] == "H2" and second["sun_azimuth_deg"] > 220  # seen only before noon
    assert "line 5, column motor_2" in tables["records"].query("used == 0")["reason"].item()
    assert "nominal model: H3" in caplog.text
    assert "Residuals over time" in (tmp_path / "out" / "field.tracking.html").read_text("utf-8")


def test_a_plant_that_logs_only_aim_points_gets_corrected_ones(tmp_path):
    data = tmp_path / "data"
    field = MisalignedField.draw(write_plant(data, 4, "azimuth_elevation"), error_mrad=5)
    write_plant(data, 4, "azimuth_elevation", drives=None)
    records = field.records
    nominal = field.mounts.flawless().select(np.arange(4).repeat(12))
    aims_m = nominal.landing_points_m(records.sun, records.steps, records.spots_m)
    table = pd.DataFrame(field.rows()).drop(columns=["motor_1", "motor_2", "time"])
    table[["aim_east_m", "aim_north_m", "aim_up_m"]] = aims_m
    write_table(data / "records.csv", table)
    tracking, _ = calibrated(data)
    assert tracking.time is None and np.median(field.misses_mrad(tracking)) < 0.3
    with pytest.raises(InputError, match="corrected_aim_points_m"):
        tracking.motor_positions(["H0"], (0, -1, 1), (0, 0, 60))
    corrected_m = tracking.corrected_aim_points_m(tracking.ids, (0, -1, 1), aims_m[:4])
    write_aims(tmp_path / "aims.csv", tracking.ids, aims_m[:4], None, None, corrected_m)
    assert np.allclose(read_aims(tmp_path / "aims.csv", tracking.ids)[0], aims_m[:4], atol=1e-4)


def test_motor_positions_without_drives_are_refused(tmp_path):
    data = tmp_path / "data"
    write_table(data / "records.csv", MisalignedField.draw(write_plant(data, 2), 3).rows())
    write_plant(data, 2, drives=None)
    with pytest.raises(InputError, match="heliostat.drives"):
        calibrated(data)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [({"sign": 2}, "1 or -1"), ({"stroke_m": 0.9}, "triangle"), ({"range_steps": [5, 1]}, "range")],
)
def test_a_drive_that_cannot_be_built_is_refused(tmp_path, keys, cause):
    with pytest.raises(InputError, match=f"plant.yaml.*drives.*{cause}"):
        write_plant(tmp_path, drives=[ROD, ROD | keys])


def test_simulated_photographs_calibrate_their_mounts_through_to_aims_csv(tmp_path):
    data = tmp_path / "campaign"
    size = ["heliostats=3", "images_per_heliostat=6", "alignment_error_mrad=10"]
    run_verb("simulate", [*size, f"out={data}"])
    tracking, _ = calibrated(data, "centroids=own")
    plant = read_campaign(data).plant
    misses = before_and_after(plant, TrueMounts.load(data, plant.field), tracking, 1).summary
    assert misses["tracking_miss_before_mrad"] > 10 and misses["tracking_miss_after_mrad"] < 1.5
    assert tracking.time.year == 2024

    shutil.rmtree(data)
    export = [f"data={tmp_path}/out/field.tracking.dataset", "generator=ideal", "projector=linear"]
    run_verb("export", [*export, "tracking=none", f"out={tmp_path}/field.twin"])
    assert Twin.load(tmp_path / "field.twin").tracking is None
    run_verb("export", [*export, f"out={tmp_path}/field.twin"])
    moment = [f"twin={tmp_path}/field.twin", "time=2025-06-21T10:00Z"]
    run_verb("aim", [*moment, "controller=saps", f"out={tmp_path}/aim"])
    assert pd.read_csv(tmp_path / "aim" / "aims.csv")[["motor_1", "motor_2"]].notna().all(axis=None)


def test_paint_is_read_without_images_and_dated_by_its_csv_or_stac_item(
    tmp_path, real_data, caplog
):
    data = tmp_path / "paint"
    only_json = shutil.ignore_patterns("*.png")
    shutil.copytree(real_data / "paint", data, ignore=only_json, copy_function=shutil.copyfile)
    for folder in (data, *data.glob("*/*")):
        folder.chmod(0o755)
    listed = {"Id": 270398, "HeliostatId": "AA39", "DateTime": "2024-04-30 15:10:00+00:00"}
    write_table(data / "metadata" / "calibration_metadata.csv", [listed])
    stac = "86500-calibration-item-stac.json"
    shutil.copy(real_data / "paint-variants/2024-download" / stac, data / "AA39/Calibration")
    path = data / "AU46/Properties/AU46-heliostat-properties.json"
    path.write_text(json.dumps(json.loads(path.read_text())).replace('"linear"', '"hydraulic"'))
    tracking, tables = calibrated(data)
    times = tables["records"].set_index("id")["time"].dropna().to_dict()
    assert times == {86500: "2022-03-23T13:45:40Z", 270398: "2024-04-30T15:10:00Z"}
    assert tracking.without_records == ["AU46"] and "type_axis is 'hydraulic'" in caplog.text


def test_a_heliostat_whose_records_fit_no_model_is_named(tmp_path, caplog):
    data = tmp_path / "data"
    rows = MisalignedField.draw(write_plant(data, 4), 12, 5).rows()
    for row in rows[:12]:
        row["motor_1"], row["motor_2"] = row["motor_2"], row["motor_1"]
    write_table(data / "records.csv", rows)
    _, tables = calibrated(data)
    assert tables["heliostats"]["status"].tolist() == ["most records disagree", *["calibrated"] * 3]
    assert "positions and drives: H0" in caplog.text


def test_time_may_be_a_day_and_a_twin_takes_no_path_for_a_tracking(tmp_path):
    data = tmp_path / "data"
    write_table(data / "records.csv", MisalignedField.draw(write_plant(data, 1), 3).rows())
    tracking, _ = calibrated(data, "time=2026-06-21")
    assert tracking.time.isoformat() == "2026-06-21T12:00:00+00:00"
    with pytest.raises(InputError, match="Tracking.load"):
        Twin.from_plant(data / "plant.yaml").with_tracking("field.tracking")
