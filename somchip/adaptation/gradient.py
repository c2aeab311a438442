"""Training a graph further through the differentiable chip, with surrogate gradients."""

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import cross_entropy

from somchip.adaptation.chip_layers import ChipLayers
from somchip.hwmodel.progress import Progress
from somchip.tasks.network.samples import Samples

_BATCH = 64
#: The largest step of Adam, as a share of the root mean square of the first weights.
_LEARNING_RATE = 0.05
#: Mismatch is raised over this share of training. All of it from the first step trains badly.
_RAMP = 1 / 3
#: The penalty on firing more than at first, which the bus was not planned for.
_ACTIVITY_COST = 1.0


def train_weights(
    model: ChipLayers, samples: Samples, steps: int, seed: int, progress: Progress
) -> None:
    """Train the model in place, for so many steps of one batch each."""
    random = np.random.default_rng(seed)
    size = model.weights.detach()[model.connected > 0].square().mean().sqrt().item()
    # The scores' scale is learned too, since spike counts are no logits.
    log_scale = torch.zeros((), requires_grad=True)
    groups = [{"params": model.parameters()}, {"params": [log_scale]}]
    optimiser = torch.optim.Adam(groups, betas=(0.9, 0.99))
    rates = [_LEARNING_RATE * size, 0.02]
    schedule = torch.optim.lr_scheduler.OneCycleLR(
        optimiser, rates, max(steps, 20), pct_start=0.1, cycle_momentum=False
    )
    usual: Tensor | None = None
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        model.train()
        for step in range(steps):
            progress("Training through the chip", step, steps)
            model.mismatch = min(1, (step + 1) / (_RAMP * steps))
            chosen = np.sort(random.choice(len(samples), min(_BATCH, len(samples)), replace=False))
            trains = samples.take(chosen).trains(range(chosen.size))
            layers = model.spikes(torch.from_numpy(trains))
            scores = model.scores(layers)
            activity = torch.stack([each.mean() for each in layers.values()])
            if usual is None:
                usual = activity.detach().clamp(min=0.01)
                log_scale.data -= scores.detach().std(dim=1).mean().clamp(min=0.5).log()
            loss = cross_entropy(
                2 * log_scale.exp() * scores, torch.from_numpy(samples.labels[chosen])
            )
            loss = loss + _ACTIVITY_COST * (activity / usual - 1.2).relu().square().sum()
            optimiser.zero_grad()
            loss.backward()
            torch.nn.utils.clip_grad_norm_(model.parameters(), 1.0)
            optimiser.step()
            schedule.step()
    model.eval()
