"""The network and its training loop. They need torch, which only `make train` installs."""

from dataclasses import replace

import pytest

torch = pytest.importorskip("torch")

from training import fit_network as loop  # noqa: E402
from training.chips import rendered_chips  # noqa: E402
from training.crops import Crops  # noqa: E402
from training.network import RoofNet  # noqa: E402
from training.recipe import Recipe  # noqa: E402


def test_a_grown_network_starts_as_the_same_function():
    small, grown = RoofNet((0, 0, 0, 0)), RoofNet()
    grown.start_from(small.state_dict())
    inputs = torch.rand(1, 1, 64, 64), torch.tensor([[0.6, 0.8]])
    assert torch.equal(grown(*inputs), small(*inputs))


def test_the_weights_of_another_network_are_refused():
    with pytest.raises(ValueError, match="another network"):
        RoofNet().start_from({"layer.weight": torch.zeros(1)})


def test_threads_and_resuming_change_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(loop, "_CROPS_A_BATCH", 1)
    crops = Crops([replace(chip, place="lima") for chip in rendered_chips(1)])

    def trained(name, steps, threads):
        torch.manual_seed(0)
        loop.fit_network(RoofNet(), crops, Recipe(steps=steps), tmp_path / name, threads)
        return torch.load(tmp_path / name)["network"]

    straight, halfway = trained("a", 2, threads=1), trained("b", 1, threads=2)
    resumed = trained("b", 2, threads=2)
    assert all(torch.equal(straight[name], resumed[name]) for name in straight)
    assert not torch.equal(halfway["head.weight"], resumed["head.weight"])
