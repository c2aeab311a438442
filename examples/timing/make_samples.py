"""Makes the samples of a task in which only the timing of spikes tells the classes apart.

There are 8 classes on 24 inputs, and a sample lasts 100 steps. Every input fires four times in
every sample: three times near the steps in its class's template, and once at random.

    python make_samples.py

writes train.npz and test.npz for the templates that leaky.nir, in this folder, was trained on.
"""

import numpy as np

CLASSES, INPUTS, STEPS, JITTER_STEPS = 8, 24, 100, 15


def timing_samples(count, templates=0, seed=0):
    """Return ``spikes`` (samples, steps, inputs) and ``labels``. `templates` picks the task."""
    times = np.random.default_rng(templates).uniform(0, STEPS, (CLASSES, INPUTS, 3))
    random = np.random.default_rng([templates, seed])
    labels = random.permutation(count) % CLASSES
    jittered = times[labels] + random.normal(0, JITTER_STEPS, (count, INPUTS, 3))
    steps = np.concatenate([jittered, random.uniform(0, STEPS, (count, INPUTS, 1))], axis=2)
    sample, line, _ = np.indices(steps.shape)
    spikes = np.zeros((count, STEPS, INPUTS), np.uint8)
    np.add.at(spikes, (sample, steps.clip(0, STEPS - 1).astype(int), line), 1)
    return {"spikes": spikes, "labels": labels}


if __name__ == "__main__":
    np.savez_compressed("train.npz", **timing_samples(1200, seed=1))
    np.savez_compressed("test.npz", **timing_samples(400, seed=2))
