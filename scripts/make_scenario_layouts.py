"""Write the layouts of the control scenarios into data/plants/."""

from pathlib import Path

from heliobeam.formats.storage.atomic import write_text
from heliobeam.simulation.plant.radial_layout import RadialLayout

LAYOUTS = {
    "commercial": RadialLayout(6482, 11, 11, 190, 150, spacing=1.2, north_shift=0.2),
    "salt": RadialLayout(600, 10.5, 10.5, 76, 55, spacing=1.0, north_shift=0.3),
    "sector": RadialLayout(474, 15.4, 12.3, 250, 180, spacing=1.0, bearings_deg=(30, 50)),
    "surround": RadialLayout(600, 8, 8, 80, 70, spacing=1.2, north_shift=0.2, pedestal_m=4.5),
    "small": RadialLayout(100, 2.5, 3.2, 60, 40, 1.2, bearings_deg=(-35, 35), pedestal_m=2),
}

if __name__ == "__main__":
    for name, layout in LAYOUTS.items():
        rows = [
            f"H{number},{east:.1f},{north:.1f},{up:g}\n"
            for number, (east, north, up) in enumerate(layout.positions_m(), start=1)
        ]
        path = Path(__file__).parents[1] / "data" / "plants" / f"{name}.csv"
        write_text(path, "id,east_m,north_m,up_m\n" + "".join(rows))
