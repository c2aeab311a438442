"""`respond` runs samples through a network, and returns every neuron's spikes in time bins.

A `Trial` is the network and its samples on one fabricated board, and a `Plan` is that trial
compiled.
"""

from dataclasses import replace
from typing import Any, cast

from somchip.api.compile import network_trial
from somchip.hwmodel.errors import SomchipError, warn
from somchip.hwmodel.progress import Progress, quiet
from somchip.importers.nir.graph import NirGraph
from somchip.io.catalog import BoardLike, naming_a_larger_board
from somchip.io.documents import Settings
from somchip.io.events.sensors import SensorLike
from somchip.io.files import PathLike
from somchip.io.tables.sheet import Column, Columns, Dialect, Header
from somchip.mapping.network import Network
from somchip.pipeline.profiles import ProfileLike
from somchip.pipeline.running import plan_trial
from somchip.pipeline.task import Data
from somchip.pipeline.trial import Trial
from somchip.tasks.network.data import read_data
from somchip.tasks.network.response import Response, check_bins, record_response
from somchip.tasks.network.task import UserNetworkTask
from somchip.tasks.request import Request


def respond(
    network: Network | NirGraph | PathLike,
    *,
    data: Any,
    bins: int = 1,
    label: Column | None = None,
    ignore: Columns = (),
    keep: Columns = (),
    delimiter: str | None = None,
    decimal: str | None = None,
    header: Header | None = None,
    layout: str | None = None,
    sensor: SensorLike | None = None,
    board: BoardLike | None = None,
    backend: str = "emulator",
    chip: int | None = None,
    seed: int = 0,
    calibrate: bool = True,
    profile: ProfileLike | None = None,
    settings: Settings | None = None,
    progress: Progress = quiet,
) -> Response:
    """Run each sample from rest on one instance, and return every neuron's spikes.

    Learning is off. The other arguments are those of `evaluate`.

    Args:
        data: Samples as `evaluate` takes them, with or without labels. An array of the shape
            (samples, steps, inputs) will do.
        bins: Into how many equal parts a sample's time is divided.
    """
    if data is None:
        raise SomchipError("there are no samples to run. Give them as data=.")
    dialect = Dialect.of(delimiter, decimal, header)
    given = Data(data, label, ignore, keep, dialect, layout, sensor, progress=progress)

    def trial_of(*, labelled: bool) -> Trial:
        request = Request(network, board, settings, data=Data(read_data(given, labelled=labelled)))
        return network_trial(request, backend, chip, seed, calibrate, profile)

    try:
        trial = trial_of(labelled=False)
    except SomchipError as error:
        try:  # a table with one column too many has its labels there
            trial = trial_of(labelled=True)
        except SomchipError:
            raise error from None
    task = cast(UserNetworkTask[Any], trial.task)
    with naming_a_larger_board():
        subject, samples = task.subject(seed), task.samples(seed)
    check_bins(subject, samples, bins)
    for warning in subject.warnings:
        warn(warning)
    plan = plan_trial(replace(trial, cached=True), progress)
    response = record_response(plan, subject, samples, bins, progress)
    response.bus.warn_if_overloaded()
    return response
