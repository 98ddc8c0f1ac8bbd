"""Tables of aim points read back as written, and have to fit the field."""

import csv

import pytest
import torch

from heliobeam.errors import InputError
from heliobeam.formats.tables.aims import read_aims, write_aims


def test_names_that_look_like_formulas_stay_text_and_read_back(tmp_path):
    ids = ["=1+1", "<b>", "-5", "@x", "'=quoted", "'plain", 'a,"b"', "#3", "# 4", "NA", "Total"]
    aims_m = torch.arange(-3.0, 3 * len(ids) - 3).view(-1, 3)
    active = torch.arange(len(ids)) > 2
    write_aims(tmp_path / "aims.csv", ids, aims_m, active)
    with (tmp_path / "aims.csv").open() as file:
        assert not any(row[0].startswith(("=", "+", "-", "@")) for row in csv.reader(file))
    read_m, read_active = read_aims(tmp_path / "aims.csv", ids[::-1])
    assert torch.equal(read_m, aims_m.flip(0)) and torch.equal(read_active, active.flip(0))


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("a,0,0,9,1\n", "no aim point.*'b'"),
        ("c,0,0,9,1\n", "named 'c'"),
        ("a,0,0,9,1\nb,0,0,9,2", "'2'"),
    ],
)
def test_aims_must_fit_the_field(saved, rows, cause):
    with pytest.raises(InputError, match=cause):
        read_aims(saved("id,east_m,north_m,up_m,active\n" + rows), ["a", "b"])
