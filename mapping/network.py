"""The compiler's input: a network of inputs, populations and projections, in physical units.

A network says what the user wants, and knows nothing of chips. This file also defines the
connection patterns that a projection's ``connect`` can take.
"""

import math
import re
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    NonNegativeInt,
    PlainSerializer,
    PlainValidator,
    PositiveInt,
    ValidationInfo,
    model_validator,
)

from somchip.hwmodel import portable
from somchip.hwmodel.biases import Filter, Learning, Neuron, Weight
from somchip.hwmodel.board import Board
from somchip.hwmodel.deployment import MAX_INPUT_LINES
from somchip.hwmodel.errors import BadKeyError, SomchipError, suggest
from somchip.hwmodel.records import (
    Floats,
    Int32s,
    OneOrMoreNumbers,
    Record,
    Share,
    as_list,
    one_or_each,
    optional,
)
from somchip.hwmodel.sources import Sources, check_sources
from somchip.hwmodel.units import Time

_WORDS = ("all", "one-to-one")
_WEIGHT_RULE = (
    "Entries must be finite and not negative; put negative ones in an inhibitory projection."
)


def _sides(given: Any) -> Any:
    """Return a shape such as ``10x10`` as a list of its sides. Sequences pass unchanged."""
    if not isinstance(given, str | int):
        return given
    sides = re.split(r"\s*[xX\N{MULTIPLICATION SIGN}]\s*", str(given).strip())
    if not all(side.isdecimal() for side in sides):
        raise SomchipError(f"'{given}' is not a shape. Write it like 10, or 10x10.")
    return sides


#: The sides of a grid, also written ``10x10``.
GridShape = Annotated[tuple[PositiveInt, ...], Field(min_length=1), BeforeValidator(_sides)]


class DistanceProfile(Record):
    """``(1 + surround) G(d, radius) - surround G(d, spread * radius)`` on the target's grid.

    G is a Gaussian, and d the distance in neurons. `part` takes the positive centre or the
    negative surround, scaled so that its strongest connection is 1. No neuron reaches itself.
    Connections below `weakest`, where the profile crosses zero or fades, are not made.
    """

    radius: float = Field(gt=0)
    surround: float = Field(default=0, ge=0)
    spread: float = Field(default=3, gt=1)
    part: Literal["centre", "surround"] = "centre"
    wrap: bool = True
    weakest: Share = optional(0)

    def strengths(self, shape: tuple[int, ...]) -> Floats:
        """Return the strength between every two neurons of a grid, shape (neurons, neurons)."""
        squares = grid_squares(shape, wrap=self.wrap)
        return self._by_square(squares[0])[squares]  # a corner has every distance that occurs

    def fan_out(self, shape: tuple[int, ...]) -> int:
        """Return how many neurons the one in the middle of a grid reaches."""
        gaps = np.indices(shape).reshape(len(shape), -1).T - np.array(shape) // 2
        squares = (gaps**2).sum(axis=1)
        return int(np.count_nonzero(self._by_square(squares)[squares]))

    def _by_square(self, squares: Int32s) -> Floats:
        """Return the strengths, indexed by squared distance, on a grid with these distances."""
        distinct = np.unique(squares)
        near, far = (
            portable.exp(-distinct / (2 * radius * radius))
            for radius in (self.radius, self.spread * self.radius)
        )
        profile = np.zeros(distinct[-1] + 1)
        profile[distinct[1:]] = ((1 + self.surround) * near - self.surround * far)[1:]
        strengths = np.maximum(profile if self.part == "centre" else -profile, 0)
        strengths /= strengths.max() or 1
        return np.where(strengths < self.weakest, 0, strengths)


def grid_squares(shape: tuple[int, ...], *, wrap: bool) -> Int32s:
    """Return the squared distance, in neurons, between every two neurons of a row-major grid."""
    squares = np.zeros((1, 1), np.int32)
    for side in shape:
        places = np.arange(side, dtype=np.int32)
        gap = np.abs(places[:, None] - places)
        along = (np.minimum(gap, side - gap) if wrap else gap) ** 2
        squares = (squares[:, None, :, None] + along[:, None]).reshape(len(squares) * side, -1)
    return squares


def _pattern(given: Any, info: ValidationInfo) -> Any:
    """Return ``connect`` as a `DistanceProfile`, a matrix, a known word or a probability."""
    if isinstance(given, dict | DistanceProfile):
        return DistanceProfile.model_validate(given)
    if isinstance(given, list | tuple | np.ndarray):
        return _matrix(given, _WEIGHT_RULE)
    if given in _WORDS:
        return given
    try:
        chance = float(given)
    except (TypeError, ValueError):
        raise SomchipError(
            f"'{given}' is not a probability, a distance profile, a matrix or a known word. "
            f"{suggest(str(given), _WORDS)}"
        ) from None
    if not 0 < chance <= 1:
        raise SomchipError(f"a probability must be above 0 and at most 1; this is {given}.")
    return chance


def _matrix(given: Any, rule: str, most: float = math.inf) -> Floats:
    """Return a read-only matrix of shape (sources, targets), with values from 0 to `most`."""
    try:
        matrix = np.array(given, dtype=np.float64)
    except (TypeError, ValueError):
        raise SomchipError("a matrix must be rows of numbers, all of one length.") from None
    if matrix.ndim != 2:
        raise SomchipError("a matrix needs a row for each source and a column for each target.")
    bad = np.argwhere(~(np.isfinite(matrix) & (matrix >= 0) & (matrix <= most)))
    if bad.size:
        row, column = bad[0]
        raise SomchipError(
            f"the matrix has {matrix[row, column]} in row {row + 1}, column {column + 1}. {rule}"
        )
    matrix.setflags(write=False)
    return matrix


def _plain(pattern: Any) -> Any:
    """Return a connection pattern as plain lists or dicts, which can be stored."""
    if isinstance(pattern, np.ndarray):
        return pattern.tolist()
    return pattern.model_dump() if isinstance(pattern, DistanceProfile) else pattern


AnyPattern = Literal["all", "one-to-one"] | float | DistanceProfile | Floats
Pattern = Annotated[AnyPattern, PlainValidator(_pattern), PlainSerializer(_plain)]


def check_pattern(pattern: AnyPattern, sources: int, targets: int, *, graded: bool) -> None:
    """Refuse a pattern that does not suit the two ends, or is graded where it cannot be."""
    is_profile = isinstance(pattern, DistanceProfile)
    if isinstance(pattern, np.ndarray):
        if pattern.shape != (sources, targets):
            raise BadKeyError(
                f"the matrix is {pattern.shape[0]} by {pattern.shape[1]}, but must be {sources} "
                f"by {targets}: a row for each source and a column for each target.",
                ("connect",),
            )
    elif (is_profile or pattern == "one-to-one") and sources != targets:
        raise BadKeyError(
            f"this pattern needs ends of one size; they have {sources} and {targets}.", ("connect",)
        )
    if not graded and (
        is_profile or (isinstance(pattern, np.ndarray) and not np.isin(pattern, (0, 1)).all())
    ):
        raise BadKeyError(
            "plastic synapses share one weight, so their pattern cannot be graded. "
            "Use all, one-to-one, a probability, or a matrix of 0 and 1.",
            ("connect",),
        )


_INJECTION = Neuron.model_fields["injection"].rebuild_annotation()
ProjectionKind = Literal["plastic", "excitatory", "inhibitory"]


def check_name(name: str) -> str:
    """Return the name, or refuse it if it cannot name an input, population or projection."""
    # Names go into CSV files, where a leading = + - or @ would make a spreadsheet run them.
    if not ((name[:1].isalnum() or name[:1] == "_") and name.isprintable() and name[-1] != " "):
        raise SomchipError(
            f"{name!r} cannot be a name. Start with a letter, a digit or _, and stay on one line."
        )
    return name


Name = Annotated[str, AfterValidator(check_name)]


class Pin(Record):
    """The chip or chips that a population must be on, and perhaps its first neuron there."""

    chip: Annotated[tuple[NonNegativeInt, ...], Field(min_length=1), BeforeValidator(as_list)]
    neuron: NonNegativeInt | None = None

    @model_validator(mode="after")
    def _check_chips(self) -> "Pin":
        if len(set(self.chip)) < len(self.chip):
            raise BadKeyError("a chip is named twice.", ("chip",))
        if self.neuron is not None and len(self.chip) > 1:
            raise BadKeyError("a first neuron can be given for one chip only.", ("neuron",))
        return self


def _as_pin(given: Any) -> Any:
    """Return a bare chip number, or a list of them, as the keys of a `Pin`."""
    return given if isinstance(given, dict | Record | None) else {"chip": given}


class Population(Neuron):
    """Identical neurons. `shape` lays them out on a grid, row-major, for distance profiles.

    Unless it is given, the floor is two thresholds below zero, or at the reset if that is lower.
    `injection` may be a list with a value for each neuron; the differences are made of trim.
    Recorded voltages and currents are multiplied by `unit`, which may be such a list too.
    """

    size: PositiveInt
    shape: GridShape | None = None
    pin: Annotated[Pin | None, BeforeValidator(_as_pin)] = None
    injection: Annotated[float | tuple[float, ...], one_or_each(_INJECTION)] = 0  # type: ignore[assignment]
    unit: OneOrMoreNumbers = optional(1.0)

    @model_validator(mode="before")
    @classmethod
    def _default_floor(cls, given: Any, info: ValidationInfo) -> Any:
        """Return the given keys, with the default floor added if they have none."""
        if not isinstance(given, dict) or "floor" in given:
            return given
        lowest = info.context.ranges.potential[0] if isinstance(info.context, Board) else -32
        try:
            floor = min(-2 * float(given.get("threshold", 1)), float(given.get("reset", 0)))
        except (TypeError, ValueError):
            return given  # the field's own check says what is wrong
        return {**given, "floor": max(floor, lowest)} if floor <= 0 else given

    @model_validator(mode="after")
    def _check_shape(self) -> "Population":
        if self.shape and math.prod(self.shape) != self.size:
            raise BadKeyError(
                f"this shape holds {math.prod(self.shape)} neurons, but the size is {self.size}.",
                ("shape",),
            )
        for key in ("injection", "unit"):
            if isinstance(values := getattr(self, key), tuple) and len(values) != self.size:
                raise BadKeyError(
                    f"there are {len(values):,} values for {self.size:,} neurons. Give one "
                    "number, or a list with one for each.",
                    (key,),
                )
        return self


def _state_rows(given: Any) -> Any:
    """Return a matrix of states as rows of numbers, which a record can compare and hash."""
    if given is None:
        return None
    matrix = _matrix(given, "States lie between 0 and 1.", most=1)
    return tuple(map(tuple, matrix.tolist()))


class FirstStates(Record):
    """Plastic states to start from: normal, and cut to 0..1.

    With `binary`, that value is the chance of starting at 1 rather than at 0. A `matrix` gives each
    connection its own mean, with a row for each source and a column for each target.
    """

    mean: Share = 1
    sd: Share = 0
    binary: bool = False
    matrix: Annotated[tuple[tuple[float, ...], ...] | None, BeforeValidator(_state_rows)] = (
        optional(None)
    )


def _as_states(given: Any) -> Any:
    """Return a bare matrix or a bare mean as the keys of `FirstStates`."""
    if isinstance(given, list | tuple) or np.ndim(given):
        return {"matrix": given}
    return given if isinstance(given, dict | Record) else {"mean": given}


States = Annotated[FirstStates, BeforeValidator(_as_states)]
Levels = Annotated[int, Field(ge=1, le=1024)]
Stretch = Annotated[int, Field(ge=1, le=10_000)]
USUAL_WAIT = Time("0.2 ms")
Wait = Annotated[Time, Field(exclude_if=lambda wait: wait == USUAL_WAIT)]
_OWN_KEYS = {
    "plastic": ("low", "synapses", "state", "learning", "match_at"),
    "excitatory": ("depression", "shared"),
}


class Projection(Filter):
    """Connections of one kind from an input or a population to a population.

    A fixed connection's weight is `weight` times its entry in the pattern. A plastic one is made
    of `synapses` synapses, each with an efficacy from ``low * weight`` to `weight`.
    Calibration evens out its effect at the peak, or `match_at` after an event if that is given.
    ``wired: false`` keeps a projection on the mapper even if it matches the chip's hard wires.
    A `coarse` one makes do with the weight steps of stronger projections, and so saves events.
    For a `balanced` one, calibration evens out the whole response and not its peak, so that
    excitation and inhibition still cancel.

    An excitatory connection passes on its weight times what its synapse has left. Each event uses
    up the share `depression` of that, which comes back with the board's recovery time. With
    `shared`, the connections to a neuron have one synapse, so that they depress one another.
    """

    source: Name = Field(alias="from")
    target: Name = Field(alias="to")
    kind: ProjectionKind
    connect: Pattern = "all"
    weight: Annotated[Weight, Field(gt=0)]
    name: Name | None = None
    wired: bool = True
    coarse: bool = optional(False)
    balanced: bool = optional(False)
    low: Share = 0
    synapses: int = Field(default=1, ge=1, le=4096)
    state: States = FirstStates()
    learning: Learning = Learning()
    match_at: Time | None = None
    depression: Share = optional(0)
    shared: bool = optional(False)

    @model_validator(mode="after")
    def _check_kind(self) -> "Projection":
        for kind, keys in _OWN_KEYS.items():
            for key in keys if kind != self.kind else ():
                if getattr(self, key) != type(self).model_fields[key].default:
                    raise BadKeyError(
                        f"only {kind} projections have this, not {self.kind}.", (key,)
                    )
        return self

    @property
    def label(self) -> str:
        """What messages and the deployment call this projection."""
        return self.name or f"{self.source}->{self.target}"


class Network(Record):
    """Named inputs with their sizes, named populations, and the projections between them.

    `levels` is the precision asked of graded weights: the strongest is made of that many equal
    steps, and what falls between two steps is right on average. On a bus that queues, the compiler
    spreads populations and takes fewer levels until a volley of all sources passes within `wait`.

    `sources` gives some inputs a spike train, or a list of them, that plays in every run. With a
    `stretch`, the time constants here are that many times those of the network that is meant:
    events, sources and results stay in its time, and the chip takes that many times as long.
    """

    inputs: dict[Name, Annotated[int, Field(ge=1, le=MAX_INPUT_LINES)]] = Field(
        default_factory=dict
    )
    populations: dict[Name, Population] = Field(min_length=1)
    projections: tuple[Projection, ...] = ()
    levels: Levels = 8
    wait: Wait = USUAL_WAIT
    sources: Sources = optional({})
    stretch: Stretch = optional(1)

    @model_validator(mode="after")
    def _check_references(self) -> "Network":
        for name in self.inputs:
            if name in self.populations:
                raise BadKeyError("an input has this name too.", ("populations", name))
        check_sources(self.sources, self.inputs)
        plastic = set()
        for number, projection in enumerate(self.projections):
            try:
                self._check_ends(projection)
                if projection.kind == "plastic" and projection.label in plastic:
                    raise BadKeyError(
                        f"two plastic projections are called '{projection.label}'. "
                        "Give one a 'name'."
                    )
            except BadKeyError as error:
                raise BadKeyError(str(error), ("projections", number, *error.path)) from None
            if projection.kind == "plastic":
                plastic.add(projection.label)
        return self

    def _check_ends(self, projection: Projection) -> None:
        ends: tuple[tuple[str, str, str, dict[str, Any]], ...] = (
            ("from", projection.source, "input or population", {**self.inputs, **self.populations}),
            ("to", projection.target, "population", self.populations),
        )
        for key, name, kind, known in ends:
            if name not in known:
                raise BadKeyError(f"there is no {kind} '{name}'. {suggest(name, known)}", (key,))
        source, target = self.size(projection.source), self.size(projection.target)
        check_pattern(projection.connect, source, target, graded=projection.kind != "plastic")
        if (rows := projection.state.matrix) is not None and np.shape(rows) != (source, target):
            raise BadKeyError(
                f"the matrix is {' by '.join(map(str, np.shape(rows)))}, but must be {source} by "
                f"{target}: a row for each source and a column for each target.",
                ("state",),
            )

    def on(self, board: Board) -> "Network":
        """Return this network with each population's floor as the board allows it."""
        populations = {name: each.on(board) for name, each in self.populations.items()}
        return self.model_copy(update={"populations": populations})

    def size(self, name: str) -> int:
        """Return how many members an input or a population has."""
        return self.inputs[name] if name in self.inputs else self.populations[name].size
