import numpy as np
import pytest

import torchpore as tp

pytestmark = pytest.mark.filterwarnings("error::torchpore.core.errors.TorchporeWarning")


def shaken(rock, offsets, size):
    return np.stack([layer[i : i + size, j : j + size] for layer, (i, j) in zip(rock, offsets, strict=True)])


def jitter(count, most):
    return np.random.default_rng(0).integers(0, most + 1, (count, 2))


@pytest.mark.parametrize("kind", ["independent", "wandering"])
def test_berea_slices_return_to_their_places(berea, kind):
    offsets = jitter(128, 16) if kind == "independent" else (jitter(128, 4) - 2).cumsum(0)
    offsets -= offsets.min(0)
    size = 128 - offsets.max()
    result = tp.align_sections(tp.Medium(shaken(berea, offsets, size), spacing=("7.3um", "2um", "2um")))
    np.testing.assert_array_equal(result.shifts, offsets - offsets[0])
    (top, left), (bottom, right) = offsets.max(0), offsets.min(0) + size
    np.testing.assert_array_equal(result.medium.pore, berea[:, top:bottom, left:right])
    assert result.origin == tuple(offsets.max(0) - offsets[0])
    assert result.medium.spacing == (7.3e-6, 2e-6, 2e-6)
    assert (result.after >= result.before).all()


def test_a_fixed_frame_bounds_the_drift_of_distant_sections(data):
    rock, offsets = np.load(data / "rocks" / "berea.npz")["pore"][::4], jitter(100, 8)
    errors = {}
    for fixed in (False, True):
        result = tp.align_sections(shaken(rock, offsets, 200), fixed_frame=fixed, max_shift=16)
        errors[fixed] = (result.shifts.numpy() - offsets).std(0).max()
        assert errors[fixed] / 3 < result.drift < 3 * errors[fixed]
    assert errors[True] < 1.2 < errors[False] / 2


def test_sections_of_different_sizes_with_masks(berea):
    valid = np.ones((100, 110), bool)
    valid[80:, 70:] = False
    sections = [tp.Medium(berea[0], "2um"), tp.Medium(berea[1, 9:109, 4:114], "2um", valid)]
    result = tp.align_sections(sections, distance="10um")
    assert result.shifts.tolist() == [[0, 0], [9, 4]]
    assert (result.medium.shape, result.medium.spacing[0]) == ((2, 100, 110), 1e-5)
    np.testing.assert_array_equal(result.medium.valid[1], valid)
    with pytest.raises(tp.InputError, match="distance="):
        tp.align_sections(sections)


def test_unrelated_or_blank_sections_are_left_where_they_are(berea):
    with pytest.warns(tp.TorchporeWarning, match=r"sections 1, 2, 3 .* by chance"):
        assert not tp.align_sections([berea[0], berea[60], berea[120], berea[0] & False]).shifts.any()
    with pytest.warns(tp.TorchporeWarning, match="raise max_shift"):
        tp.align_sections([berea[0, :100], berea[0, 6:106]], max_shift=4)


def test_the_microporous_phase_moves_with_its_section():
    labels = np.random.default_rng(0).integers(0, 3, (40, 40))
    parts = [labels[:32, :32], labels[2:34, 5:37]]
    stack = tp.align_sections([tp.Medium(part == 0, micro=part == 1) for part in parts]).medium
    for layer in stack.micro:
        np.testing.assert_array_equal(layer, labels[2:32, 5:32] == 1)


def test_a_section_without_sample_is_named():
    valid = np.ones((3, 16, 16), bool)
    valid[2] = False
    with pytest.raises(tp.InputError, match=r"section 2 .* no sample"):
        tp.align_sections(tp.Medium(~valid, valid=valid))
