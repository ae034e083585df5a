import numpy as np
import pytest
import torch
from torch._subclasses.fake_tensor import FakeTensorMode

import torchpore as tp

GENERATORS = {
    "fft": {},
    "padded": {"periodic": False},
    "bands": {"method": "turning-bands", "lines": 48},
    "jqa": {"method": "jqa"},
}
every_generator = pytest.mark.parametrize("options", GENERATORS.values(), ids=GENERATORS)


def products(fields, lag):
    """The mean product at a lag in each field of a batch, without wrapping."""
    near = tuple(slice(max(-h, 0), n - max(h, 0)) for h, n in zip(lag, fields.shape[1:], strict=True))
    far = tuple(slice(max(h, 0), n - max(-h, 0)) for h, n in zip(lag, fields.shape[1:], strict=True))
    return (fields[:, *near] * fields[:, *far]).flatten(1).mean(1)


def agrees(samples, expected):
    """Within five standard errors: over the 110 t-tests here, exact generators fail on one seed in 200."""
    return abs(samples.mean() - expected) < 5 * samples.std() / len(samples) ** 0.5


@every_generator
@pytest.mark.parametrize(
    ("covariance", "shape", "spacing"),
    [
        (tp.ExponentialCovariance(1.5, variance=2), (24, 21, 25), (1, 1, 1)),
        (tp.GaussianCovariance((4, 2, 1.5), angles=(30, 20, 60)), (24, 20, 32), (1, 1.3, 0.7)),
        (tp.SphericalCovariance((9, 4), angles=40), (81, 96), (1, 1)),
    ],
)
@torch.no_grad()
def test_ensemble_follows_the_model(covariance, shape, spacing, options):
    fields = tp.gaussian_field(covariance, shape, spacing=spacing, seed=2, batch=24, **options)
    assert fields.shape == (24, *shape)
    assert agrees(fields.flatten(1).mean(1), 0)
    for lag in [(0, 0, 0), (1, 0, 0), (0, 2, 0), (0, 0, 3), (2, 1, 0), (2, -1, 0), (1, 1, -2), (7, 0, 0)]:
        lag = lag[: len(shape)]
        assert agrees(products(fields, lag), covariance(np.multiply([lag], spacing)).item()), lag
    step = (1, 0, 0)[: len(shape)]
    variogram = covariance.variance - covariance(np.multiply([step], spacing))
    assert fields.diff(dim=1).square().mean().item() / 2 == pytest.approx(variogram.item(), rel=0.04)


@pytest.mark.parametrize("shape", [(24, 25, 26), (31, 33), (1500, 30)])
@torch.no_grad()
def test_fixed_amplitudes_give_the_covariance_exactly(shape):
    covariance = tp.SphericalCovariance(7)
    field = tp.gaussian_field(covariance, shape, seed=0, amplitudes="fixed", dtype=torch.float64)
    for lag in [(0, 0, 0), (3, 0, 0), (1, -2, 2)]:
        lag = lag[: len(shape)]
        measured = (field * field.roll(lag, list(range(len(shape))))).mean()
        assert measured.item() == pytest.approx(covariance([lag]).item(), abs=1e-9)


@pytest.mark.parametrize("method", ["fft", "jqa"])
@pytest.mark.parametrize("periodic", [False, True])
@torch.no_grad()
def test_opposite_faces_meet_only_if_periodic(method, periodic):
    fields = tp.gaussian_field(tp.GaussianCovariance(3), (20, 200), seed=0, batch=30, method=method, periodic=periodic)
    assert agrees(products(fields, (19, 0)), np.exp(-1 / 9) * periodic)


@every_generator
def test_seeds(options):
    def draw(seed):
        return tp.gaussian_field(tp.GaussianCovariance(2), (12, 16), seed=seed, **options)

    state = torch.get_rng_state()
    assert torch.equal(draw(0), draw(0))
    assert not torch.equal(draw(0), draw(1))
    assert torch.equal(torch.get_rng_state(), state)


@every_generator
def test_gradients_reach_the_parameters(options):
    covariance = tp.GaussianCovariance((4, 2), angles=20)
    fields = tp.gaussian_field(covariance, (64, 64), seed=0, batch=16, **options)
    measured = torch.autograd.grad(products(fields, (2, 1)).mean(), list(covariance.parameters()))
    exact = torch.autograd.grad(covariance([[2, 1]]).sum(), list(covariance.parameters()))
    for ours, theirs in zip(measured, exact, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=0.15 * theirs.abs().max())


def test_a_function_or_a_table_is_a_covariance():
    lags = np.arange(0, 60, 0.25)
    length = torch.tensor(3.0, requires_grad=True)
    expected = tp.gaussian_field(tp.ExponentialCovariance(3), (48, 48), seed=0).detach()
    field = tp.gaussian_field(lambda r: torch.exp(-r / length), (48, 48), seed=0)
    np.testing.assert_allclose(field.detach(), expected, atol=1e-4)
    assert torch.autograd.grad(field.diff().square().mean(), length)[0] < 0
    table = tp.Correlation(lags * 1e-6, np.exp(-lags / 3))
    np.testing.assert_allclose(tp.gaussian_field(table, (48, 48), spacing="1um", seed=0), expected, atol=2e-3)


@pytest.mark.parametrize("shape", [(20, 30, 70), (50, 70)])
@torch.no_grad()
def test_turning_bands_has_no_seams(shape):
    bands = tp.TurningBands(tp.MaternCovariance("8um"), shape, spacing="2um", seed=0, lines=40)
    whole = bands.block((0,) * len(shape), shape)
    assert torch.equal(torch.cat(list(bands.slabs(7))), whole)
    assert torch.equal(bands.block((3,) * len(shape), (5,) * len(shape)), whole[(slice(3, 8),) * len(shape)])
    points = np.moveaxis(np.indices(shape), 0, -1) * 2e-6
    np.testing.assert_allclose(bands.at(points), whole, atol=1e-5)
    with pytest.raises(tp.InputError, match="box"):
        bands.at(-points)
    with pytest.raises(tp.InputError, match="box"):
        bands.block((1,) * len(shape), shape)


@pytest.mark.parametrize("method", ["fft", "turning-bands", "jqa"])
def test_an_invalid_covariance_warns(method):
    with pytest.warns(tp.TorchporeWarning, match="misses its correlation"):
        tp.gaussian_field(lambda r: (r < 4).double(), (24, 24), seed=0, method=method)


@pytest.mark.parametrize(
    ("covariance", "options", "text"),
    [
        (tp.GaussianCovariance("5um"), {}, "spacing"),
        (tp.GaussianCovariance(5e-6), {}, "both with a unit"),
        (tp.GaussianCovariance(5), {"spacing": "1um"}, "both with a unit"),
        (tp.GaussianCovariance((1, 2)), {}, "two lengths"),
        (tp.GaussianCovariance(1), {"method": "turning bands"}, "Did you mean"),
        (tp.GaussianCovariance(1), {"method": "turning-bands", "periodic": True}, "periodic"),
        (tp.GaussianCovariance(1), {"lines": 10}, "belongs to"),
        (tp.GaussianCovariance(1), {"batch": 0}, "batch"),
        ("exponential", {}, "must be a model"),
    ],
)
def test_bad_input(covariance, options, text):
    with pytest.raises(tp.InputError, match=text):
        tp.gaussian_field(covariance, (8, 8, 8), **options)


def test_a_field_too_large_is_refused():
    with pytest.raises(tp.LimitError, match="block by block"):
        tp.gaussian_field(tp.GaussianCovariance(2), (20000,) * 3)


def fake_to(tensor, *args):
    """``Tensor.to`` without the call that starts the CUDA driver."""
    device, dtype, *_ = torch._C._nn._parse_to(*args)
    return torch.ops.aten._to_copy(tensor, device=device or tensor.device, dtype=dtype or tensor.dtype)


@every_generator
def test_stays_on_the_device(options, monkeypatch):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    monkeypatch.setattr(torch.Tensor, "to", fake_to)
    monkeypatch.setattr(torch.Tensor, "copy_", lambda tensor, source: torch.ops.aten.copy_(tensor, source))
    covariance = tp.GaussianCovariance(2).requires_grad_(False)
    options = options | ({"support": 5} if options.get("method") == "jqa" else {})
    with FakeTensorMode(allow_non_fake_inputs=True):
        assert tp.gaussian_field(covariance, (6, 7, 8), seed=0, device="cuda", **options).device.type == "cuda"


@every_generator
@pytest.mark.usefixtures("cuda")
def test_cuda_gives_the_same_field(options):
    fields = [
        tp.gaussian_field(tp.GaussianCovariance(2).to(device), (16, 16, 16), seed=0, **options).detach().cpu()
        for device in ("cpu", "cuda")
    ]
    np.testing.assert_allclose(*fields, atol=0.02)
