"""The network and its training loop."""

from copy import deepcopy
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import torch

from detector.fused.network import Network
from detector.training.data.chips import rendered_chips
from detector.training.data.crops import Crops
from detector.training.export import export_network
from detector.training.fitting import loop
from detector.training.fitting.loss import (
    batch_loss,
    batch_planes,
    disagreement,
    screen_loss,
)
from detector.training.fitting.recipe import Recipe
from detector.training.network.designs import LITE0
from detector.training.network.relu import relu6
from detector.training.network.roofnet import RoofNet, planes
from detector.training.network.start import SHIPPED_WEIGHTS, from_weights
from detector.types import heading


def test_the_weights_of_release_1_start_as_the_same_function(tmp_path):
    first = RoofNet(LITE0).eval()
    weights = {name: each for name, each in first.state_dict().items() if "relief" not in name}
    torch.save(weights, tmp_path / "roofnet.pt")
    inputs = torch.rand(1, 4, 64, 64)
    assert torch.equal(
        from_weights(tmp_path / "roofnet.pt").eval()(inputs).logits, first(inputs).logits
    )


@pytest.mark.parametrize("weights", [{"layer.weight": torch.zeros(1)}, {}])
def test_the_weights_of_another_network_are_refused(weights, tmp_path):
    torch.save(weights, tmp_path / "other.pt")
    with pytest.raises(ValueError, match="another network"):
        from_weights(tmp_path / "other.pt")


def test_settling_keeps_the_function_that_was_trained():
    network = from_weights(SHIPPED_WEIGHTS).train()
    inputs, encoder = torch.randn(2, 4, 128, 128), deepcopy(network.stages.state_dict())
    trained = network(inputs).logits
    network.settle([inputs])
    assert (network(inputs).logits - trained).abs().mean() < 0.05 * trained.std()
    assert all(
        torch.equal(each, encoder[name]) for name, each in network.stages.state_dict().items()
    )


def test_the_quick_relu_is_torchs():
    features, gradient = (5 * torch.randn(2, 2, 8, 5, 5)).bfloat16()
    features.requires_grad_()
    ours, theirs = relu6(features * 1), torch.nn.functional.relu6(features)
    assert torch.equal(ours, theirs)
    assert torch.equal(
        *(torch.autograd.grad(each, features, gradient)[0] for each in (ours, theirs))
    )


def test_the_product_runs_the_network_that_was_trained(tmp_path):
    network = from_weights(SHIPPED_WEIGHTS).eval()
    export_network(network, tmp_path / "float.onnx")
    chip = rendered_chips(1)[0]
    grey = chip.exposed(chip.grey)[:384, :384].clip(0, 1)
    inputs = planes(
        torch.from_numpy(grey)[None, None], torch.tensor([heading(chip.shadow_azimuth)])
    )
    trained = torch.pixel_shuffle(network(inputs).logits, 2)[0].detach().numpy() > 0
    run = Network(tmp_path / "float.onnx").infer(grey, chip.shadow_azimuth) > 0
    assert (run & trained).sum() / (run | trained).sum() > 0.98


def test_the_screen_may_mark_a_roof_from_the_next_cell_but_no_farther():
    labels = np.zeros((192, 192), int)
    labels[80:96, 80:96] = 1

    def loss(column):
        logits = torch.full((1, 1, 12, 12), -9.0)
        logits[..., 5, column] = 9
        return screen_loss(logits, [SimpleNamespace(labels=labels)]).item()

    assert loss(5) == loss(6) < 0.01
    assert loss(7) > 9


def test_only_two_looks_at_the_same_ground_must_agree():
    logits = torch.zeros(3, 2, 32, 32)
    logits[0] = 9

    def loss(*are_second):
        return disagreement(logits, [SimpleNamespace(is_second_look=each) for each in are_second])

    assert loss(False, True, False) > 0.05
    assert loss(False, False, True) == loss(False, False, False) == 0


def test_threads_and_resuming_change_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr("detector.training.fitting.batches._CROPS_A_BATCH", 1)
    crops = Crops([replace(chip, place="lima") for chip in rendered_chips(1)])
    task = loop.Task(crops, batch_planes, batch_loss)

    def trained(name, steps, threads):
        torch.manual_seed(0)
        loop.fit_network(RoofNet(), task, Recipe(steps=steps), tmp_path / name, threads)
        return torch.load(tmp_path / name)["network"]

    straight, halfway = trained("a", 2, threads=1), trained("b", 1, threads=2)
    resumed = trained("b", 2, threads=2)
    assert all(torch.equal(straight[name], resumed[name]) for name in straight)
    assert not torch.equal(halfway["head.weight"], resumed["head.weight"])

    (tmp_path / "b-weights").rename(tmp_path / "c-weights")
    carried = loop.fit_network(RoofNet(), task, Recipe(steps=2), tmp_path / "c", threads=1)
    assert torch.equal(carried.head.weight, resumed["head.weight"])
