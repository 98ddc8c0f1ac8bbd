"""However a flux map was saved, it reads the same, or the message names the cause."""

import pytest
import torch

from heliobeam.errors import InputError
from heliobeam.formats.tables.maps import read_flux_map, write_flux_map


@pytest.mark.parametrize(
    "content",
    [
        "1.5,2,3,4\n5,6,7,1200\n",
        "AFD map\n\n1,5;2;3;4\n;;;\n5;6;7;1.200\n",
        ",0,1,2,3\n0,1.5,2,3,4\n1,5,6,7,1200\n",
        "# kW/m2\n1.5e0 2 3 4\n5 6 7 1.2e3\n",
        "Flux (W/m²)\n1500,2000,3000,4000\n5000,6000,7000,1200000\n",
        "# AFD in MW/m^2\n0.0015,0.002,0.003,0.004\n0.005,0.006,0.007,1.2\n",
        "# DNI [W/m2]: 900\n# at most 1.2 MW/m2\n1.5,2,3,4\n5,6,7,1200\n",
        "row,a,b,c,d\ntop,1.5,2,3,4\nbottom,5,6,7,1200\n",
    ],
)
def test_a_flux_map_keeps_its_orientation_however_it_was_saved(saved, content):
    assert read_flux_map(saved(content), (2, 4)).tolist() == [[1.5, 2, 3, 4], [5, 6, 7, 1200]]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("1,2\n3,4\n5,6\n", "3 × 2 values.*2 × 3 bins"),
        ("#DIV/0!,2,3\n4,5,6\n7,8,9\n", "line 1, value 1"),
        ("1,2,3\n4,5\n", "line 2: 2 values"),
        ("1,2,3\n4,-5,6\n", "cannot be -5"),
    ],
)
def test_a_faulty_flux_map_is_refused(saved, content, cause):
    with pytest.raises(InputError, match=cause):
        read_flux_map(saved(content), (2, 3))


@pytest.mark.parametrize("shape", [(3, 5), (4, 1)])
def test_a_written_flux_map_reads_back(tmp_path, shape):
    flux_kw_m2 = 900 * torch.rand(shape, generator=torch.Generator().manual_seed(0))
    write_flux_map(tmp_path / "flux.csv", flux_kw_m2)
    torch.testing.assert_close(read_flux_map(tmp_path / "flux.csv"), flux_kw_m2)


@pytest.mark.parametrize(
    "content",
    [
        "Limit\n,Across [m]\nUp [m],5,0,-5,\n4.5,500,510,520,\n-2.2,600,610,620,\n",
        ",1,2,3\n1,500,510,520\n2,600,610,620\n",
        "0,60,180,300\n9.5,500,510,520\n3.5,600,610,620\n",
        "60 180 300\n9.5 500 510 520\n3.5 600 610 620\n",
        "1,2,3\n500,510,520\n600,610,620\n",
        "-2.5,0,2.5\n500,510,520\n600,610,620\n",
        "row,a,b,c\n0,500,510,520\n1,600,610,620\n",
    ],
)
def test_numbered_axes_are_left_out(saved, content):
    assert read_flux_map(saved(content), (2, 3)).tolist() == [[500, 510, 520], [600, 610, 620]]


def test_a_row_of_flux_too_many_is_not_taken_for_an_axis(saved):
    with pytest.raises(InputError, match="3 × 3 values"):
        read_flux_map(saved("400,410,420\n500,510,520\n600,610,620\n"), (2, 3))


def test_heights_that_rise_down_the_file_are_warned_of(saved, caplog):
    read_flux_map(saved("z,1,2\n-2.5,500,510\n2.5,600,610\n"), (2, 2))
    assert "first row is taken as the receiver's top" in caplog.text
