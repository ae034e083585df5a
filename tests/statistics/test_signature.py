import numpy as np
import pytest
import torch
from scipy import ndimage

import torchpore as tp
from torchpore.statistics.bits import WORD, pack_sections
from torchpore.statistics.signature import KEYS, measure_signature, simulated_signatures


def blobs(count, side, seed=0):
    return ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(count, side, side)), (0, 2.5, 2.5)) > 0.05


def whole(images):
    return [(image, np.ones_like(image)) for image in images]


def packed(images, device="cpu"):
    return pack_sections(torch.tensor(images, device=device).float(), torch.tensor(0.5, device=device))


@pytest.mark.usefixtures("cuda")
@pytest.mark.parametrize("device", ["cpu", "cuda"])
def test_packed_and_plain_counts_agree(device):
    stacks = [blobs(WORD, 60, seed) for seed in range(3)]
    found = simulated_signatures(torch.stack([packed(images, device) for images in stacks]))
    assert found == pytest.approx(np.stack([measure_signature(whole(images)).values for images in stacks]), abs=1e-12)


def test_packed_counts_agree_with_the_public_descriptors():
    images = blobs(1, 120)
    values = dict(zip(KEYS, simulated_signatures(packed(images.repeat(WORD, 0))[None])[0], strict=True))
    assert values["lineal path", 7] == pytest.approx(float(tp.lineal_path(images[0]).values[7]))
    functionals = tp.minkowski_functionals(images[0], radii=[-2, 3.5])
    assert [values["perimeter", -2], values["perimeter", 3.5]] == pytest.approx(functionals.surface.tolist(), rel=0.02)
    disc = np.hypot(*np.ogrid[-2:3, -2:3]) <= 2
    assert values["lost by opening", 2] == pytest.approx(
        (images[0] ^ ndimage.binary_opening(images[0], disc))[4:-4, 4:-4].mean(), abs=1e-15
    )


def test_a_mask_is_the_same_as_a_crop():
    image, valid = blobs(1, 160)[0], np.zeros((160, 160), bool)
    valid[10:130, 30:150] = True
    masked, cropped = measure_signature([(image & valid, valid)]), measure_signature(whole([image[10:130, 30:150]]))
    assert masked.values == pytest.approx(cropped.values)


def test_errors_from_tiles_match_the_scatter_between_images():
    signatures = [measure_signature(whole([image])) for image in blobs(30, 180)]
    scatter = np.std([each.values for each in signatures], 0, ddof=1)
    claimed = np.sqrt(np.mean([np.square(each.influence).sum(0) for each in signatures], 0))
    for key in [("porosity", 0), ("variogram", 4), ("perimeter", 0), ("Euler number", 1)]:
        assert claimed[KEYS.index(key)] == pytest.approx(scatter[KEYS.index(key)], rel=0.35), key


def test_a_small_section_holds_only_the_short_descriptors():
    values = dict(zip(KEYS, measure_signature(whole(blobs(1, 14))).values, strict=True))
    assert np.isfinite(values["variogram", 4])
    assert np.isnan(values["variogram", 16])
