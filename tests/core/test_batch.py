import copy

import pytest
import torch

import torchpore as tp

SHAPE = (16, 16, 16)


@pytest.fixture(scope="module")
def rocks():
    return tp.GaussianModel(porosity=0.4, spacing="5um", extent=16).sample(SHAPE, seed=0, batch=3)


@pytest.mark.filterwarnings("ignore::torchpore.TorchporeWarning")
@pytest.mark.parametrize(
    "measure",
    [
        tp.porosity,
        tp.specific_surface,
        tp.correlation_length,
        tp.connected_porosity,
        lambda medium: tp.correlation_length(tp.autocorrelation(medium)),
        lambda medium: tp.two_point(medium=medium, full=True).values,
        lambda medium: tp.lineal_path(medium, axis=1).values,
        lambda medium: tp.chord_lengths(medium).mean,
        lambda medium: tp.cluster_function(medium).values,
        lambda medium: tp.minkowski_functionals(medium).euler,
        lambda medium: tp.power_spectrum(medium).values,
        lambda medium: tp.moment(medium, [(1, 0, 0)]),
        lambda medium: tp.moments(medium).third,
        lambda medium: tp.porosity_profile(medium).values,
        lambda medium: tp.axis_correlations(medium).lengths,
        lambda medium: tp.representative_volume(medium).spread,
        lambda medium: tp.lacunarity(medium).values,
        lambda medium: tp.permeability(medium, 1).velocity,
        lambda medium: tp.formation_factor(medium, axis=2).value,
        lambda medium: tp.permeability_tensor(medium).principal_values,
        lambda medium: tp.conductivity_tensor(medium).value,
        lambda medium: tp.permeability(tp.extract_network(medium)).value,
        lambda medium: medium.section(1, 3).pore,
    ],
)
def test_a_batch_gives_its_members_results_along_a_first_axis(rocks, measure):
    torch.testing.assert_close(measure(rocks), torch.stack([measure(rock) for rock in rocks]), rtol=0, atol=0)


def test_a_batch_of_sections_is_no_volume():
    fields = torch.randn(3, 10, 10, generator=torch.Generator().manual_seed(0)) + torch.arange(3).view(3, 1, 1)
    assert tp.threshold(fields, porosity=0.2).ndim == 3
    sections = tp.threshold(fields, porosity=0.2, spacing="2um", batch=True)
    assert (len(sections), sections.ndim, sections.spacing, sections.pore.shape) == (3, 2, (2e-6, 2e-6), fields.shape)
    assert tp.porosity(sections).tolist() == pytest.approx([0.2] * 3)
    shares = torch.tensor([0.1, 0.2, 0.3], requires_grad=True)
    found = tp.porosity(tp.threshold(fields, porosity=shares, softness=0.1, batch=True))
    torch.testing.assert_close(found, shares)
    torch.testing.assert_close(torch.autograd.grad(found[1], shares)[0], torch.tensor([0.0, 1, 0]))
    assert tp.Batch(sections.pore[:1]).pore.shape == (1, 10, 10)


def test_members_differ_and_do_not_depend_on_their_number(rocks):
    fewer = tp.GaussianModel(porosity=0.4, spacing="5um", extent=16).sample(SHAPE, seed=0, batch=2)
    assert torch.equal(fewer.pore, rocks[:2].pore)
    assert not torch.equal(rocks[0].pore, rocks[1].pore)


def test_a_sealed_member_leaves_the_others_alone():
    result = tp.permeability(tp.Batch([tp.Medium(torch.eye(4) > limit, "1um") for limit in (0, -1)]), fields=False)
    assert result.percolates.tolist() == [False, True]
    assert result.millidarcy.tolist() == [0, result[1].millidarcy]
    assert (result.unit, result.axis, result.velocity) == ("m²", 0, None)


def test_a_batch_is_saved_and_copied(rocks, tmp_path):
    for again in (tp.load(tp.save(rocks, tmp_path / "rocks")), copy.deepcopy(rocks), rocks.detach().to("cpu")):
        assert repr(again) == repr(rocks)
        assert torch.equal(again.pore, rocks.pore)


def gradient(model):
    samples = model.sample((12, 12, 12), seed=0, differentiable=True, batch=2)
    logs = [tp.permeability(samples).value, tp.formation_factor(samples).value, tp.specific_surface(samples)]
    assert {each.device for each in logs} == {samples.device}
    return torch.autograd.grad(torch.stack(logs).log().sum(), [model.covariance.logits, model.porosity_logit])


@pytest.mark.usefixtures("cuda")
def test_cuda_gives_a_batch_the_same_gradient():
    model = tp.GaussianModel(porosity=0.5, extent=16).learn_porosity()
    expected = gradient(model)
    assert expected[0].any()
    found = [part.cpu() for part in gradient(copy.deepcopy(model).to("cuda"))]
    torch.testing.assert_close(found, list(expected), rtol=0.05, atol=0.02)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: tp.Batch([]), "one member or more"),
        (lambda: tp.Batch(torch.ones(4, 4)), "3 or 4 axes"),
        (lambda: tp.Batch(tp.Medium(torch.ones(4, 4, 4))), "a list of media"),
        (lambda: tp.Batch([torch.ones(4, 4), torch.ones(4, 5)]).pore, "differ in the shape of pore"),
        (lambda: tp.Batch([tp.Medium(torch.ones(4, 4), size) for size in (1e-6, 2e-6)]).spacing, "differ in spacing"),
        (lambda: tp.measure(tp.Batch(torch.ones(2, 4, 4))), "not a batch"),
        (lambda: tp.porosity(torch.ones(2, 4, 4, 4)), "tp.Batch"),
        (lambda: tp.threshold(torch.ones(2, 4, 4, 4), porosity=0.2), "batch=True"),
        (lambda: tp.threshold(torch.ones(3, 4, 4), porosity=[0.2, 0.3], batch=True), "one for each field"),
        (lambda: tp.GaussianModel(porosity=0.2).sample((4, 4), batch=0), "batch must be"),
    ],
)
def test_mistakes_are_named(call, cause):
    with pytest.raises(tp.InputError, match=cause):
        call()
