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
