import pytest
import torch

import torchpore as tp
from torchpore.core.limits import require_memory
from torchpore.core.record import Record
from torchpore.core.seeds import seed_value, spawn_seeds
from torchpore.io.atomic import atomic_path, write_text


def test_spawned_seeds_do_not_depend_on_their_number():
    assert spawn_seeds(3, 5)[:2] == spawn_seeds(3, 2)
    assert len({*spawn_seeds(3, 5), *spawn_seeds(4, 5)}) == 10


def test_fresh_seeds_follow_manual_seed():
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(1)
        first = seed_value(None)
        assert seed_value(None) != first
        torch.manual_seed(1)
        assert seed_value(None) == first


def test_a_job_too_large_is_refused_with_its_size():
    with pytest.raises(tp.LimitError, match=r"solving needs about 1,000,000\.0 GB.*crop it"):
        require_memory(1e15, "solving", "crop it")


def test_text_in_a_notebook_stays_text():
    class Named(Record):
        name: str

    assert "<script>" not in Named("<script>")._repr_html_()


def test_an_interrupted_write_keeps_the_old_file(tmp_path):
    path = write_text(tmp_path / "result.json", "old")

    def interrupted():
        with atomic_path(path, overwrite=True) as scratch:
            scratch.write_text("half")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interrupted()
    with pytest.raises(tp.OutputExistsError):
        write_text(path, "new")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
