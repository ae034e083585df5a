import pytest

import torchpore as tp
from torchpore.core.units import format_length, parse_length, to_millidarcy


@pytest.mark.parametrize("text", ["2.6um", "2.6 µm", "2.6μm", "2600nm", "2.6e-3 MM", 2.6e-6])
def test_spellings_of_one_length(text):
    assert parse_length(text) == 2.6e-6


@pytest.mark.parametrize("text", ["2.6", "2,6um", "2.6 furlong", "-1um", 0, float("nan"), None])
def test_what_is_no_length(text):
    with pytest.raises(tp.InputError, match="spacing"):
        parse_length(text, name="spacing")


def test_millidarcy_needs_a_spacing():
    assert to_millidarcy(1e-12, "m²") == pytest.approx(1013.25)
    with pytest.raises(tp.InputError, match="spacing"):
        to_millidarcy(1.0, "voxel²")


def test_lengths_print_in_a_fitting_unit():
    assert [format_length(x) for x in (5.345e-6, 2e-3, 4e-8)] == ["5.345 µm", "2 mm", "40 nm"]
