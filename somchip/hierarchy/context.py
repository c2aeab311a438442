"""Formal contexts: objects, their binary features, and the supersets that those define."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from somchip.hwmodel.errors import SomchipError, counted
from somchip.hwmodel.records import Bools, Floats

MAX_OBJECTS, MAX_FEATURES = 2000, 896
#: How many supersets are tested. Of more, those with the most features are.
MAX_SUPERSETS = 200


def check_size(objects: int, features: int) -> None:
    """Refuse a context that is past the limits."""
    for count, noun, limit in (
        (objects, "object", MAX_OBJECTS),
        (features, "feature", MAX_FEATURES),
    ):
        if count > limit:
            raise SomchipError(
                f"the context has {counted(count, noun)}; the limit is {limit:,}. Use fewer."
            )


@dataclass(frozen=True, eq=False)
class Context:
    """A formal context: named objects, and the binary features that each has.

    `incidence` has the shape (objects, features). A *superset* is a set of features that two
    objects share, and stands for the concept above them in the hierarchy.
    """

    objects: tuple[str, ...]
    features: tuple[str, ...]
    incidence: Bools

    def __post_init__(self) -> None:
        check_size(len(self.objects), len(self.features))
        if len(np.unique(self.incidence, axis=0)) < 2:
            raise SomchipError(
                f"the context has {counted(len(self.objects), 'object')}, and no two differ in "
                "their features. A hierarchy needs two or more that do."
            )

    @cached_property
    def shared(self) -> Floats:
        """How many features each two objects share, shape (objects, objects)."""
        return np.asarray(self.incidence.astype(float) @ self.incidence.T)

    @cached_property
    def differences(self) -> Floats:
        """The number of features in which each two objects differ, shape (objects, objects)."""
        own = self.shared.diagonal()
        return np.asarray(own[:, None] + own - 2 * self.shared)

    @cached_property
    def kinship(self) -> dict[str, Bools]:
        """Masks of object pairs: ``siblings`` are nearest, ``far`` farthest, ``cousins`` between."""
        apart = np.where(self.differences > 0, self.differences, np.nan)
        siblings = apart == np.nanmin(apart, axis=1, keepdims=True)
        far = (apart == np.nanmax(apart, axis=1, keepdims=True)) & ~siblings
        return {"siblings": siblings, "cousins": (apart > 0) & ~siblings & ~far, "far": far}

    @cached_property
    def supersets(self) -> Bools:
        """The features that two objects share, shape (supersets, features), the fewest first.

        Empty sets are left out, and so are those that are all the features of some object.
        """
        own = self.shared.diagonal()
        proper = np.triu((self.shared > 0) & (self.shared < np.minimum(own[:, None], own)))
        first, second = np.nonzero(proper)
        seen = {row.tobytes() for row in self.incidence}
        found: list[Bools] = []
        for pair in np.argsort(-self.shared[first, second], kind="stable"):
            common = self.incidence[first[pair]] & self.incidence[second[pair]]
            if common.tobytes() not in seen:
                seen.add(common.tobytes())
                found.append(common)
                if len(found) == MAX_SUPERSETS:
                    break
        return np.array(sorted(found, key=np.sum), bool).reshape(-1, len(self.features))

    @cached_property
    def members(self) -> Bools:
        """Which objects have all the features of each superset, shape (supersets, objects)."""
        return _within(self.supersets, self.incidence)

    @cached_property
    def lowest(self) -> Bools:
        """Which supersets have no other below them: in a tree, the level just above the objects."""
        return np.asarray(_within(self.supersets, self.supersets).sum(axis=1) == 1)

    @property
    def patterns(self) -> Bools:
        """The test patterns: the supersets, and then the objects."""
        return np.concatenate([self.supersets, self.incidence])


def _within(parts: Bools, wholes: Bools) -> Bools:
    """Return whether each of the `parts` is a subset of each of the `wholes`."""
    return np.asarray(parts.astype(float) @ ~wholes.T == 0)


def binary_tree(levels: int = 4) -> Context:
    """Return the context of the thesis's table 6.1, a binary tree.

    Each object is a leaf, and its features are the nodes on its path from the root.
    """
    leaves, nodes = np.arange(1 << levels - 1, 1 << levels), np.arange(1, 1 << levels)
    ancestors = leaves[:, None] >> np.arange(levels)
    return Context(
        objects=tuple(str(number + 1) for number in range(leaves.size)),
        features=tuple(map(str, nodes)),
        incidence=np.asarray((ancestors[:, :, None] == nodes).any(axis=1)),
    )
