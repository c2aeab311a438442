"""Deployments on disk."""

from pathlib import Path

import numpy as np
from pydantic import Field, NonNegativeInt

from somchip.formats.archive import read_archive, typed, write_archive
from somchip.formats.files import PathLike, file_in
from somchip.formats.stored import Stored
from somchip.hwmodel.biases import Biases
from somchip.hwmodel.board import Board
from somchip.hwmodel.contents import MapperTable, PlasticSynapses
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.depression import tires
from somchip.hwmodel.errors import SomchipError
from somchip.hwmodel.records import Ints
from somchip.hwmodel.sources import Sources
from somchip.mapping.network import Stretch, check_name

#: Format 2 adds sources, units, stretch, adaptation and depression. A deployment with none of them
#: is written as format 1.
FORMAT = 2


class _Header(Stored):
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
        tires(deployment) or deployment.sources or deployment.units or deployment.stretch > 1
    )
    version, header = (1, header) if plain else (FORMAT, header | host)
    write_archive(Path(path), "deployment", version, header, arrays)


def load_deployment(path: PathLike) -> Deployment:
    """Read a deployment file, or the trained deployment of a run folder."""
    with read_archive(file_in(path, "deployment.npz"), "deployment", FORMAT) as (record, arrays):
        header = _Header.model_validate(record)

        def numbers(name: str) -> Ints:
            return typed(arrays, name, np.int64)

        def named(group: str) -> dict[str, Ints]:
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
