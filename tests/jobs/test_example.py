import pytest
import torch
from PIL import Image

import torchpore as tp


def test_the_example_reads_back_as_a_users_photograph_would(tmp_path):
    example, path = tp.example_section(), tp.write_example(tmp_path / "example.png")
    section = tp.read(path, pore="blue")
    assert torch.equal(section.pore, example.section.pore)
    assert section.spacing == pytest.approx(example.section.spacing)
    assert float(tp.porosity(section)) == pytest.approx(0.21, abs=0.005)
    assert float(section.micro.float().mean()) == pytest.approx(0.08, abs=0.025)
    with Image.open(path) as picture:
        assert "synthetic" in picture.info["Title"]
    assert not torch.equal(tp.example_section(1).photograph, example.photograph)
    with pytest.raises(tp.OutputExistsError):
        tp.write_example(path)
