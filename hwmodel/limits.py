"""Holds a deployment to every limit of its board, whoever made it."""

import numpy as np
from pydantic import ValidationError

from somchip.hwmodel import addresses
from somchip.hwmodel.biases import INHIBITORY, Biases, slot_classes
from somchip.hwmodel.board import Board
from somchip.hwmodel.contents import Contents
from somchip.hwmodel.errors import SomchipError, counted
from somchip.hwmodel.fixedpoint import WHOLE
from somchip.hwmodel.records import Bools, Int32s, Ints
from somchip.hwmodel.wiring import hard_wires

MAX_INPUT_LINES = 1 << 20
#: A real table may be longer, but this many rows already take gigabytes to compile.
MAX_ROWS = 1 << 26


def check_limits(deployment: Contents) -> None:
    """Raise `SomchipError` for the first thing that the board could not be sent."""
    board = deployment.board
    if not 1 <= deployment.chips <= board.chips:
        raise SomchipError(
            f"the deployment uses {counted(deployment.chips, 'chip')}; "
            f"board '{board.name}' has {board.chips}."
        )
    for chip, biases in enumerate(deployment.biases):
        _check_biases(board, chip, biases)
    check_states(deployment, deployment.states)
    _check_names(deployment)
    _check_rows(deployment)
    _check_plastic(deployment)
    if not board.extras.wires:
        _check_filters(deployment)
    if not board.mapper.queue:
        _check_fan_out(deployment)


def check_states(deployment: Contents, states: Int32s) -> None:
    """Refuse plastic states of the wrong shape, type or range."""
    layout = deployment.board.layout
    shape = (deployment.chips * layout.neurons, layout.plastic)
    if states.shape != shape or states.dtype.kind not in "iu":
        raise SomchipError(
            f"plastic states must be integers of shape {shape}; "
            f"these are {states.dtype} of shape {states.shape}."
        )
    _require((states >= 0) & (states <= WHOLE), states, "plastic state {} is outside 0 to 2^30.")


def check_row_count(board: Board, rows: int) -> None:
    """Refuse a table that is longer than the mapper's memory."""
    for limit, whose in (
        (board.mapper.rows, f"board '{board.name}' has"),
        (MAX_ROWS, "somchip takes"),
    ):
        if rows > limit:
            raise SomchipError(
                f"the connections need {counted(rows, 'mapper row')}; {whose} {limit:,}. "
                "Use fewer connections, or fewer weight levels."
            )


def _require(holds: Bools, values: Ints | Int32s, message: str) -> None:
    """Raise `message`, filled in with the first of `values` for which `holds` is false."""
    if not holds.all():
        raise SomchipError(message.format(values[~holds][0]))


def _check_biases(board: Board, chip: int, biases: Biases) -> None:
    try:
        Biases.model_validate(biases.model_dump(), context=board)
    except ValidationError as error:
        first = error.errors()[0]
        inner = getattr(first.get("ctx", {}).get("error"), "path", ())
        key = ".".join(map(str, (*first["loc"], *inner)))
        reason = first["msg"].removeprefix("Value error, ")
        raise SomchipError(f"chip {chip}, bias {key}: {reason}") from None
    if biases.multiplexer > board.layout.max_multiplexer:
        raise SomchipError(
            f"chip {chip} has multiplexer setting {biases.multiplexer}; "
            f"board '{board.name}' allows 0 to {board.layout.max_multiplexer}."
        )
    for kind, values in (
        ("excitatory weight", biases.excitatory.weights),
        ("depression depth", biases.excitatory.depression),
    ):
        if len(values) not in (0, board.layout.excitatory):
            raise SomchipError(
                f"chip {chip} has {counted(len(values), kind)}; "
                f"board '{board.name}' takes {board.layout.excitatory}, one per slot."
            )


def _check_names(deployment: Contents) -> None:
    """Refuse named neurons and input lines that do not exist, or that are named twice."""
    board, neurons, lines = deployment.board, deployment.neurons, deployment.lines
    exists = addresses.is_neuron(board, neurons, deployment.chips)
    _require(exists, neurons, "address {} is not a neuron of a chip in use.")
    line = lines - addresses.host_address(board, 0)
    _require((line >= 0) & (line < MAX_INPUT_LINES), lines, "address {} is not a host input line.")
    for named in (neurons, lines):
        _require(named[1:] != named[:-1], named[1:], "address {} is named twice.")
    rows = addresses.neuron_row(board, neurons)
    survives = deployment.owners[rows] == rows
    _require(survives, neurons, "the multiplexer has switched off the neuron at address {}.")
    for chip, biases in enumerate(deployment.biases):
        for wires in hard_wires(board.layout, biases):
            joined = chip * board.layout.neurons + np.union1d(wires.source, wires.target)
            _require(
                np.isin(joined, rows),
                joined % board.layout.neurons,
                f"chip {chip} has hard-wired connections on, so its neuron {{}} takes part, but "
                "the deployment does not name it. Name them all.",
            )


def _check_rows(deployment: Contents) -> None:
    """Refuse mapper rows with an unknown source, an unknown target or a bad probability."""
    board, table = deployment.board, deployment.mapper
    if not table.source.shape == table.target.shape == table.probability.shape == (len(table),):
        raise SomchipError("the mapper table's three columns must be flat and of one length.")
    check_row_count(board, len(table))
    certain, found = board.mapper.certain, [np.empty(0, np.int64)]
    named = np.concatenate([deployment.neurons, deployment.lines])
    nearest = np.append(named, np.iinfo(np.int64).min)
    for piece in table.pieces():
        code = piece.probability.astype(np.int32)
        inside = (code >= 0) & (code <= certain)
        _require(inside, code, f"probability {{}} is outside 0 to {certain}.")
        known = nearest[np.searchsorted(named, piece.source)] == piece.source
        _require(known, piece.source, "mapper source {} is not a named neuron or input.")
        found.append(piece.target[np.diff(piece.target, prepend=piece.target[0] + 1) != 0])
    targets = np.unique(np.concatenate(found))
    exists = addresses.is_synapse(board, targets, deployment.chips)
    _require(exists, targets, "mapper target {} is not a synapse of a chip in use.")
    row, _ = addresses.synapse_position(board, targets)
    heard = np.isin(addresses.neuron_address(board, deployment.owners[row]), deployment.neurons)
    _require(heard, targets, "mapper target {} is a synapse of a neuron that is not named.")


def _check_plastic(deployment: Contents) -> None:
    """Refuse a plastic synapse with several sources, and a named one that does not exist."""
    board, table = deployment.board, deployment.mapper
    pairs = [np.empty(0, np.int64)]
    for piece in table.pieces():
        plastic = addresses.is_plastic(board, piece.target)
        pairs.append(piece.target[plastic] << 32 | piece.source[plastic])
    targets = np.unique(np.concatenate(pairs)) >> 32
    _require(
        targets[1:] != targets[:-1],
        targets[1:],
        "the plastic synapse at address {} has several sources; it has one state, so takes one.",
    )
    for name, synapses in deployment.plastic.items():
        if not synapses.pre.shape == synapses.post.shape == synapses.address.shape:
            raise SomchipError(f"the columns of plastic projection '{name}' differ in length.")
        exists = addresses.is_synapse(board, synapses.address, deployment.chips)
        exists &= addresses.is_plastic(board, synapses.address)
        _require(exists, synapses.address, "address {} is not a plastic synapse of a chip in use.")


def _check_filters(deployment: Contents) -> None:
    """Refuse a neuron that gets both hard wires and mapper rows of one synapse class.

    On the chip the hard wires have filters of their own. The model has one filter for each class,
    so it is right only if one of the two feeds it.
    """
    board, layout = deployment.board, deployment.board.layout
    for chip, biases in enumerate(deployment.biases):
        for wires in hard_wires(layout, biases):
            row, slot = addresses.synapse_position(board, np.unique(deployment.mapper.target))
            fed = deployment.owners[row[slot_classes(layout)[slot] == wires.synapse_class]]
            kind = "inhibitory" if wires.synapse_class == INHIBITORY else "excitatory"
            _require(
                ~np.isin(chip * layout.neurons + wires.target, fed),
                wires.target,
                f"neuron {{}} of chip {chip} has both hard wires and mapper rows that are {kind}. "
                "On this board each has a filter of its own, and somchip models one. Keep the "
                "projection on the mapper with 'wired: false'.",
            )


def _check_fan_out(deployment: Contents) -> None:
    """Refuse a source whose events the bus cannot all deliver within one tick."""
    mapper, rows = deployment.board.mapper, deployment.fan_out(weighted=False)
    for passage, limit, most in (
        ("the mapper", mapper.events_per_tick, rows.sum(axis=1)),
        ("one chip", mapper.chip_events_per_tick, rows.max(axis=1)),
    ):
        if most.max(initial=0) > limit:
            source = np.concatenate([deployment.neurons, deployment.lines])[most.argmax()]
            raise SomchipError(
                f"one spike from address {source} makes {most.max():,} "
                f"events; {passage} on board '{deployment.board.name}' passes {limit:,} in a "
                "tick. Use fewer connections, or fewer weight levels."
            )
