"""CPU time of training on one core: the emulator against Brian2's C++ standalone mode.

Brian2's executable cannot be re-mapped, so both run without a schedule or calibration. Building it
takes g++, and most of this benchmark's time.
"""

import argparse
import os
import time
import warnings
from collections import deque
from statistics import median

import numpy as np
from brian2_map import Brian2Maps, Trial

import somchip
from somchip.tasks.map.readout import first_spikes, record_responses
from somchip.tasks.map.scores import e_mds, find_winners
from somchip.tasks.map.stimulus import draw_patterns, encode, grid_patterns

#: Each chip has the seed of the same number.
CHIP = 1000
STUDY_CHIPS = range(CHIP, CHIP + 100)
#: 20 s of training.
RECORDED_STEPS = 160


def training_input(spec, deployment, seed):
    stimulus = encode(spec, deployment.lines, grid_patterns(spec))
    shown = draw_patterns(np.ones(len(stimulus.patterns)), range(spec.training.steps), seed)
    return stimulus.events(shown, 0, spec.training.cycles)


def training_ticks(spec):
    return spec.training.steps * spec.training.cycles * spec.encoder.cycle.ticks


def trial(spec, chip):
    deployment = somchip.compile(spec, seed=chip).deployment
    return Trial(deployment, chip, training_input(spec, deployment, chip))


def map_error(spec, trained, chip):
    """The E_MDS of some learned states, on the emulator."""
    stimulus = encode(spec, trained.lines, grid_patterns(spec))
    with somchip.open_backend(trained.frozen(), chip=chip, seed=chip) as device:
        firsts = first_spikes(
            record_responses(device, stimulus), len(stimulus.patterns), spec.map.size
        )
    return e_mds(spec.map, stimulus.patterns, find_winners(spec.map, firsts))


def emulate(spec, deployment, record=()):
    """Encode the input, load the chip, train it and collect its spikes."""
    events = training_input(spec, deployment, CHIP)
    with somchip.open_backend(deployment, chip=CHIP, seed=CHIP) as device:
        return device.run(events, training_ticks(spec), record=record)


def stream_voltages(spec, deployment):
    """The same with voltages, in pieces that are not kept, so that no new memory is needed."""
    events = training_input(spec, deployment, CHIP)
    with somchip.open_backend(deployment, chip=CHIP, seed=CHIP) as device:
        deque(device.stream([events], training_ticks(spec), record=["voltage"]), maxlen=0)


def timed(function, *arguments, **keywords):
    started = time.process_time()
    result = function(*arguments, **keywords)
    return time.process_time() - started, result


def speed_ratio(ours, theirs):
    ratios = sorted(peer_s / our_s for our_s, peer_s in zip(ours, theirs, strict=True))
    return f"{median(ratios):.2f} times Brian2's speed ({ratios[0]:.2f} to {ratios[-1]:.2f})"


def compare_training(name, rounds):
    spec = somchip.load_spec(name, {"lateral.schedule": None})
    only, ticks = trial(spec, CHIP), training_ticks(spec)
    peer = Brian2Maps([only], ticks)
    run = somchip.train(spec, chip=CHIP, seed=CHIP, calibrate=False)
    ours, theirs = [], []
    for _ in range(rounds):
        seconds, recording = timed(emulate, spec, only.deployment)
        ours.append(seconds)
        theirs.append(peer.run())
    if (spikes := len(recording.spikes)) != run.spikes:
        raise SystemExit(f"the timed run gave {spikes} spikes, and training {run.spikes}")
    error, clocked = map_error(spec, *peer.trained(), CHIP), peer.run(keep_clock=True)
    print(
        f"{name} on {only.deployment.board.name}: {speed_ratio(ours, theirs)}\n"
        f"  somchip {median(ours):.2f} s, {spikes:,} spikes, E_MDS {run.e_mds:.4f} (untrained "
        f"{run.initial_scores.e_mds:.4f}), {1e9 * median(ours) / ticks / spec.map.size:.1f} ns per "
        f"neuron and tick\n"
        f"  Brian2  {median(theirs):.2f} s, {peer.spikes():,} spikes, E_MDS {error:.4f}; clock() "
        f"would add {clocked - median(theirs):.1f} s, "
        f"{1e6 * (clocked - median(theirs)) / ticks:.1f} us a tick",
        flush=True,
    )


def compare_recording(name, rounds):
    """Every neuron's voltage in every tick, against a StateMonitor."""
    spec = somchip.load_spec(name, {"lateral.schedule": None, "training.steps": RECORDED_STEPS})
    only, ticks = trial(spec, CHIP), training_ticks(spec)
    peer = Brian2Maps([only], ticks, record=True)
    recording = emulate(spec, only.deployment, ["voltage"])  # also loads the kernel
    plain, streamed, ours, theirs = [], [], [], []
    for _ in range(rounds):
        plain.append(timed(emulate, spec, only.deployment)[0])
        streamed.append(timed(stream_voltages, spec, only.deployment)[0])
        ours.append(timed(emulate, spec, only.deployment, ["voltage"])[0])
        theirs.append(peer.run())
    print(f"recording the {name}: {speed_ratio(ours, theirs)}")
    traces = recording.traces["voltage"], peer.voltages()
    for title, seconds, trace in zip(("somchip", "Brian2"), (ours, theirs), traces, strict=True):
        print(f"  {title:8}{median(seconds):.3f} s, {trace.size:,} values, mean {trace.mean():.3f}")
    print(f"  somchip {median(streamed):.3f} s streaming, {median(plain):.3f} s without recording")


def compare_study(rounds):
    """Our whole trials, with compiling and scoring, against Brian2's loop over all at once."""
    spec, count = somchip.load_spec("ring"), len(STUDY_CHIPS)
    peer = Brian2Maps([trial(spec, chip) for chip in STUDY_CHIPS], training_ticks(spec))
    options = {"calibrate": False, "chip": CHIP, "jobs": 1}
    somchip.study(spec, chips=2, **options)  # loads the kernel
    ours, theirs = [], []
    for _ in range(rounds):
        seconds, study = timed(somchip.study, spec, chips=count, **options)
        ours.append(seconds)
        theirs.append(peer.run())
    learned = zip(peer.trained(), STUDY_CHIPS, strict=True)
    errors = [row["e_mds"] for row in study.trials], [map_error(spec, *each) for each in learned]
    print(f"a study of {count} rings on one core: {speed_ratio(ours, theirs)}")
    for title, seconds, found in zip(("somchip", "Brian2"), (ours, theirs), errors, strict=True):
        print(
            f"  {title:8}{median(seconds):.2f} s, {count / median(seconds):.1f} trials a second, "
            f"mean E_MDS {np.mean(found):.4f}"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    cases = ["ring", "torus", "study", "recording"]
    parser.add_argument("cases", nargs="*", default=cases, help=", ".join(cases))
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    warnings.simplefilter("ignore", somchip.SomchipWarning)
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    print(f"CPU time: medians of {options.rounds} alternating rounds")
    for case in options.cases:
        if case == "study":
            compare_study(options.rounds)
        elif case == "recording":
            for name in ("ring", "torus"):
                compare_recording(name, options.rounds)
        else:
            compare_training(case, options.rounds)


if __name__ == "__main__":
    main()
