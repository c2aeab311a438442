"""Saving and loading deployments and calibration profiles, in every format version.

A *deployment* is a network compiled for a board: biases, mapper table and plastic states. A
*profile* holds the circuit parameters that calibration measured on one fabricated board.
"""

from dataclasses import MISSING, fields
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field, NonNegativeFloat, NonNegativeInt

from somchip.hwmodel.biases import Biases
from somchip.hwmodel.board import Board
from somchip.hwmodel.deployment import Deployment, MapperTable, PlasticSynapses, adapts_or_depresses
from somchip.hwmodel.errors import SomchipError
from somchip.hwmodel.profile import Corrections, Estimates, Profile, Responses
from somchip.hwmodel.records import Ints
from somchip.hwmodel.sources import Sources
from somchip.io.files import PathLike, file_in
from somchip.io.stored import Arrays, Stored, read_archive, typed, write_archive
from somchip.mapping.network import Stretch, check_name

#: Format 2 adds sources, units, stretch, adaptation and depression. A deployment with none of them
#: is written as format 1.
DEPLOYMENT_FORMAT = 2


class _DeploymentHeader(Stored):
    """The JSON header of a deployment file. Its fields are those of `Deployment`.

    `inputs`, `populations` and `plastic` list only the names, in the order of the stored arrays.
    """

    board: Board
    biases: tuple[Biases, ...]
    calibrated_for: NonNegativeInt | None
    inputs: list[str]
    populations: list[str]
    plastic: list[str]
    sources: Sources = Field(default_factory=dict)
    units: dict[str, list[float]] = Field(default_factory=dict)
    stretch: Stretch = 1


def save_deployment(deployment: Deployment, path: PathLike) -> None:
    """Write a deployment, with the description of its board."""
    table = deployment.mapper
    groups = {
        "inputs": deployment.inputs,
        "populations": deployment.populations,
        "plastic": {
            name: np.stack([synapses.pre, synapses.post, synapses.address])
            for name, synapses in deployment.plastic.items()
        },
    }
    header: dict[str, object] = {
        "board": deployment.board.model_dump(mode="json"),
        "biases": [chip.model_dump(mode="json") for chip in deployment.biases],
        "calibrated_for": deployment.calibrated_for,
        **{group: list(named) for group, named in groups.items()},
    }
    arrays = {
        "source": table.source.astype("<u4"),
        "target": table.target.astype("<u4"),
        "probability": table.probability.astype(np.uint8),
        "trim": deployment.trim.astype("<u4"),
        "states": deployment.states.astype("<i4"),
        **{
            f"{group}.{number}": array.astype("<u4")
            for group, named in groups.items()
            for number, array in enumerate(named.values())
        },
    }
    host = {
        "sources": {
            name: [source.model_dump(mode="json") for source in trains]
            for name, trains in deployment.sources.items()
        },
        "units": {name: units.tolist() for name, units in deployment.units.items()},
        "stretch": deployment.stretch,
    }
    plain = not (
        adapts_or_depresses(deployment)
        or deployment.sources
        or deployment.units
        or deployment.stretch > 1
    )
    version, header = (1, header) if plain else (DEPLOYMENT_FORMAT, header | host)
    write_archive(Path(path), "deployment", version, header, arrays)


def load_deployment(path: PathLike) -> Deployment:
    """Return the deployment in a file, or the trained one in a run folder."""
    with read_archive(file_in(path, "deployment.npz"), "deployment", DEPLOYMENT_FORMAT) as (
        record,
        arrays,
    ):
        header = _DeploymentHeader.model_validate(record)

        def numbers(name: str) -> Ints:
            return typed(arrays, name, np.int64)

        def named(group: str) -> dict[str, Ints]:
            """Return the stored arrays of one group, such as ``inputs``, by name."""
            names = getattr(header, group)
            if len(set(names)) < len(names):
                raise SomchipError(f"a name is given twice among its {group}.")
            return {check_name(name): numbers(f"{group}.{n}") for n, name in enumerate(names)}

        probability = typed(arrays, "probability", np.uint8)
        return Deployment(
            board=header.board,
            biases=header.biases,
            mapper=MapperTable(numbers("source"), numbers("target"), probability),
            states=typed(arrays, "states", np.int32),
            inputs=named("inputs"),
            populations=named("populations"),
            plastic={name: PlasticSynapses(*rows) for name, rows in named("plastic").items()},
            trim=numbers("trim"),
            calibrated_for=header.calibrated_for,
            sources=header.sources,
            units={name: np.array(units) for name, units in header.units.items()},
            stretch=header.stretch,
        )


#: Format 2 adds the learning circuits and the errors. Format 3 adds the injections, leaks and
#: comparators, the noise, and the corrections.
PROFILE_FORMAT = 3


class _ProfileHeader(Stored):
    """The JSON header of a profile file. Its fields are those of `Profile`.

    `response_errors` holds the errors of the profile's corrections.
    """

    board: Board
    chip: NonNegativeInt
    chip_time_s: NonNegativeFloat
    errors: dict[str, NonNegativeFloat] = Field(default_factory=dict)
    noise: NonNegativeFloat = 0
    response_errors: tuple[NonNegativeFloat, ...] = ()


def save_profile(profile: Profile, path: PathLike) -> None:
    """Write a profile. Its header holds the summary too, for people to read."""
    header = {
        "board": profile.board.model_dump(mode="json"),
        "chip": profile.chip,
        "chip_time_s": profile.chip_time_s,
        "errors": dict(profile.errors),
        "noise": profile.noise,
        "summary": profile.summary(),
    }
    arrays = vars(profile.estimates) | (vars(profile.responses) if profile.responses else {})
    if checked := profile.corrections:
        header["response_errors"] = list(checked.errors)
        arrays |= {"checked_settings": checked.settings, "corrections": checked.factors}
    given = {name: values for name, values in arrays.items() if values is not None}
    write_archive(Path(path), "profile", PROFILE_FORMAT, header, given)


def load_profile(path: PathLike) -> Profile:
    """Return the profile in a file or in a run folder."""
    with read_archive(file_in(path, "profile.npz"), "profile", PROFILE_FORMAT) as (record, arrays):
        header = _ProfileHeader.model_validate(record)
        estimates: dict[str, Any] = {
            field.name: typed(arrays, field.name, np.bool_ if field.name == "alive" else np.float64)
            for field in fields(Estimates)
            if field.default is MISSING or field.name in arrays
        }
        responses = _responses(arrays, estimates["alive"].size) if "rows" in arrays else None
        corrections = None
        if "corrections" in arrays:
            parts = (
                typed(arrays, name, np.float64) for name in ("checked_settings", "corrections")
            )
            corrections = Corrections(next(parts), next(parts), header.response_errors)
        return Profile(
            board=header.board,
            chip=header.chip,
            estimates=Estimates(**estimates),
            chip_time_s=header.chip_time_s,
            responses=responses,
            errors=header.errors,
            noise=header.noise,
            corrections=corrections,
        )


def _responses(arrays: Arrays, neurons: int) -> Responses:
    """Return the stored spike counts of a profile's test: without calibration, then with it."""
    rows, *counts = (typed(arrays, field.name, np.int64) for field in fields(Responses))
    whole = all(each.shape == (2, *rows.shape) and np.all(each >= 0) for each in counts)
    if not (whole and rows.ndim == 1 and np.all((rows >= 0) & (rows < neurons))):
        raise SomchipError("the spike counts of its test have a wrong shape or value.")
    return Responses(rows, *counts)
