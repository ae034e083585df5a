import logging
import os
import signal
import warnings

import pytest
import torch

import torchpore as tp
from torchpore.inference.families.gaussian import fit_gaussian
from torchpore.inference.loss import fit_loss
from torchpore.inference.training import run_steps


def process_state():
    return (
        [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)],
        [logging.getLogger(name).level for name in ("", "lightning.pytorch", "lightning.fabric")],
        dict(os.environ),
        list(warnings.filters),
        torch.get_rng_state().tolist(),
        torch.is_grad_enabled(),
    )


def test_runs_quietly_in_one_process_and_leaves_no_trace(tmp_path, monkeypatch, capfd):
    run_steps(lambda *_: None, max_iterations=1)
    monkeypatch.chdir(tmp_path)
    cluster = {"RANK": 1, "LOCAL_RANK": 1, "WORLD_SIZE": 4, "GROUP_RANK": 0, "TORCHELASTIC_RUN_ID": "x"}
    for name, value in (cluster | {"SLURM_NTASKS": 4, "SLURM_PROCID": 1, "SLURM_JOB_NAME": "job"}).items():
        monkeypatch.setenv(name, str(value))
    with torch.no_grad(), warnings.catch_warnings(action="error"):
        before = process_state()

        def step(index, board):
            assert signal.getsignal(signal.SIGTERM) == before[0][1]
            return {"loss": 1 / (1 + index)} if index < 2 else None

        assert run_steps(step, max_iterations=9) == [{"loss": 1}, {"loss": 0.5}]
        assert process_state() == before
    assert len(run_steps(lambda *_: {"loss": 0}, max_iterations=3)) == 3
    assert capfd.readouterr() == ("", "")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("error", [KeyboardInterrupt, tp.InputError])
def test_interrupts_and_errors_pass_through(error):
    def step(index, board):
        raise error

    run_steps(lambda *_: None, max_iterations=1)
    before = process_state()
    with pytest.raises(error):
        run_steps(step, max_iterations=3)
    assert process_state() == before


def test_a_loss_of_the_users_own_is_met_by_hard_samples():
    target = tp.berea_correlation().values[:10]
    model = tp.GaussianModel(porosity=0.2214, spacing="13um", extent=64)

    def loss(medium):
        return (tp.autocorrelation(medium, max_lag="117um").values - target).square().sum()

    assert loss(model.sample((256, 256), seed=0)) > 0.3
    fit_loss(model, loss, shape=(128, 128), max_iterations=80, seed=0)
    assert (model.autocorrelation().values[:10] - target).abs().max() < 0.03


def test_a_tiny_loss_in_si_units_still_moves_the_model():
    model = tp.GaussianModel(porosity=0.3, spacing="1um")

    def loss(medium):
        return (1 / tp.specific_surface(medium) - 12e-6).square()

    fit_loss(model, loss, shape=(96, 96), max_iterations=50, seed=0)
    assert 1 / tp.specific_surface(model.sample((256, 256), seed=1)) == pytest.approx(12e-6, rel=0.08)


@pytest.mark.parametrize(
    ("loss", "error"),
    [
        (lambda m: 1.0, tp.InputError),
        (lambda m: m.pore, tp.InputError),
        (lambda m: m.pore.sum() / 0, tp.ConvergenceError),
    ],
)
def test_bad_losses(loss, error):
    with pytest.raises(error, match="loss"):
        fit_loss(tp.GaussianModel(porosity=0.2), loss, shape=(16, 16))


def test_tensorboard_gets_losses_curves_and_slices(tmp_path):
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    model = fit_gaussian(tp.berea_correlation(), log_dir=tmp_path)
    for _ in range(2):
        fit_loss(model, tp.specific_surface, shape=(16, 16), max_iterations=1, log_dir=tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["gaussian_0", "loss_0", "loss_1"]
    for folder in tmp_path.iterdir():
        tags = EventAccumulator(str(folder)).Reload().Tags()
        assert (tags["scalars"], sorted(tags["images"])) == (["loss"], ["autocorrelation", "sample"])
