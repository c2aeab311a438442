"""Deployments on disk."""

from pathlib import Path

import numpy as np

from somchip.formats.archive import read_archive, write_archive
from somchip.formats.files import PathLike
from somchip.hwmodel.biases import Biases
from somchip.hwmodel.board import Board
from somchip.hwmodel.deployment import Deployment, MapperTable, PlasticSynapses
from somchip.hwmodel.records import Ints
from somchip.mapping.network import check_name

FORMAT = 1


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
    header = {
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
    write_archive(Path(path), "deployment", FORMAT, header, arrays)


def load_deployment(path: PathLike) -> Deployment:
    """Read a deployment file, or the trained deployment of a run folder."""
    path = Path(path)
    path = path / "deployment.npz" if path.is_dir() else path
    with read_archive(path, "deployment", FORMAT) as (header, arrays):

        def numbers(name: str) -> Ints:
            return arrays[name].astype(np.int64, casting="safe")

        def named(group: str) -> dict[str, Ints]:
            return {
                check_name(name): numbers(f"{group}.{number}")
                for number, name in enumerate(header[group])
            }

        probability = arrays["probability"].astype(np.uint8, casting="safe")
        return Deployment(
            board=Board.model_validate(header["board"]),
            biases=tuple(Biases.model_validate(chip) for chip in header["biases"]),
            mapper=MapperTable(numbers("source"), numbers("target"), probability),
            states=arrays["states"].astype(np.int32, casting="safe"),
            inputs=named("inputs"),
            populations=named("populations"),
            plastic={name: PlasticSynapses(*rows) for name, rows in named("plastic").items()},
            trim=numbers("trim"),
            calibrated_for=header["calibrated_for"],
        )
