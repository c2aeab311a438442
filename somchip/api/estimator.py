"""`SpikingSOM`, the self-organising map as a scikit-learn estimator."""

from typing import Any, cast

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, ClassifierMixin, TransformerMixin
from sklearn.utils import check_random_state
from sklearn.utils.metaestimators import available_if
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from somchip.hwmodel.errors import SomchipError
from somchip.hwmodel.records import Floats, Ints
from somchip.io.catalog import BoardLike
from somchip.io.documents import Settings
from somchip.io.tables.loading import columns_for
from somchip.io.tables.sheet import is_frame, sheet_of
from somchip.io.tables.table import Table, TableReading
from somchip.pipeline.running import run_trial
from somchip.pipeline.task import Data, ShapeLike, SpecLike
from somchip.pipeline.trial import Trial
from somchip.tasks.map.prediction import Prediction, encoding_of, predict_rows
from somchip.tasks.map.run import Run
from somchip.tasks.request import Request

# ruff: noqa: N803, N806 - scikit-learn calls the data X


def _labelled(estimator: "SpikingSOM") -> bool:
    """Return whether the estimator was fitted with labels, or has not been fitted yet."""
    return not hasattr(estimator, "run_") or hasattr(estimator, "classes_")


def _names_unread(X: Any) -> bool:
    """Return whether X is a DataFrame with names that are not text, which scikit-learn ignores."""
    return is_frame(X) and not X.empty and not all(isinstance(name, str) for name in X.columns)


def _unmasked(X: Any) -> Any:
    """Return X with NaN for masked values, which scikit-learn would otherwise take for data."""
    masked = isinstance(X, np.ma.MaskedArray)
    return X.astype(np.float64).filled(np.nan) if masked else X


class SpikingSOM(ClassifierMixin, TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """A spiking self-organising map, learned on emulated chips, as a classifier and a projection.

    It scales its features itself, and uses every column that it is given. The parameters are those
    of `train`, with `random_state` for its `seed`.

    Attributes:
        run_: The trained map, as a `Run`.
        classes_: The different labels, if it was fitted with any.
    """

    def __init__(
        self,
        shape: ShapeLike | None = None,
        *,
        steps: int | None = None,
        spec: SpecLike = "table",
        board: BoardLike | None = None,
        backend: str = "emulator",
        chip: int = 0,
        calibrate: bool = True,
        settings: Settings | None = None,
        random_state: int | np.random.RandomState | None = 0,
    ) -> None:
        self.shape = shape
        self.steps = steps
        self.spec = spec
        self.board = board
        self.backend = backend
        self.chip = chip
        self.calibrate = calibrate
        self.settings = settings
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None) -> "SpikingSOM":
        """Learn the map from `X` alone, and then label its neurons by `y`, if given."""
        self.__dict__.pop("classes_", None)
        checks = {"dtype": np.float64, "ensure_min_samples": 2, "copy": True}
        sheet = sheet_of(X, "X") if _names_unread(X) else None
        X = X.set_axis(range(X.shape[1]), axis=1) if sheet else _unmasked(X)
        if isinstance(y, np.ma.MaskedArray) and np.any(y.mask):
            raise SomchipError("y has masked labels. Leave out their rows.")
        if y is None:
            X, labels = validate_data(self, X, **checks), None
        else:
            X, y = validate_data(self, X, y, **checks)
            check_classification_targets(y)
            self.classes_, labels = np.unique(y, return_inverse=True)
        data = Data(self._table(X, labels, sheet.names if sheet and sheet.header else ()))
        task, board = Request(
            self.spec, self.board, self.settings, self.steps, self.shape, data
        ).resolve()
        seed = self.random_state
        if not isinstance(seed, int | np.integer):
            seed = check_random_state(seed).randint(2**31 - 1)
        trial = Trial(task, board, self.backend, self.chip, int(seed), self.calibrate, cached=True)
        self.run_ = cast(Run, run_trial(trial))
        self.run_.bus.warn_if_overloaded()
        return self

    def predict(self, X: Any) -> NDArray[Any]:
        """Return each row's class or, if the map was fitted without labels, its winning neuron."""
        if not _labelled(self):
            return self._winners(X)
        best = self.predict_proba(X).argmax(axis=1)
        return np.asarray(self.classes_[best])

    @available_if(_labelled)  # type: ignore[untyped-decorator]
    def predict_proba(self, X: Any) -> Floats:
        """Return each class's share of the neurons' vote, shape (rows, classes)."""
        votes = np.asarray(self._answer(X).votes)
        votes[~votes.any(axis=1)] = 1  # where no labelled neuron fired, all classes are as likely
        return np.asarray(votes / votes.sum(axis=1, keepdims=True))

    def transform(self, X: Any) -> Floats:
        """Return the grid position of each row's winner, shape (rows, dimensions of the map)."""
        winners = self._winners(X)
        return np.column_stack(np.unravel_index(winners, self.run_.spec.map.shape)).astype(float)

    def get_feature_names_out(self, input_features: Any = None) -> NDArray[Any]:
        """Return the names of the columns that `transform` gives."""
        check_is_fitted(self, "run_")
        return np.array(["map_row", "map_column"][-len(self.run_.spec.map.shape) :], object)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = False
        return tags

    def _table(self, values: Floats, labels: Ints | None, names: tuple[str, ...]) -> Table:
        """Return validated arrays as a `Table`. `names` are those that scikit-learn ignored."""
        unnamed = (f"column {number + 1}" for number in range(values.shape[1]))
        names = tuple(getattr(self, "feature_names_in_", names))
        features = names or tuple(unnamed)
        label = None if labels is None else "label of X"
        reading = TableReading(
            source="X",
            columns=features if label is None else (*features, label),
            headed=bool(names),
            features=features,
            label=label,
            classes=tuple(map(str, getattr(self, "classes_", ()))),
        )
        return Table(reading, values, labels, np.arange(len(values)) + 1)

    def _answer(self, X: Any) -> Prediction:
        """Run the rows of X through the trained map, with its columns in the trained order."""
        check_is_fitted(self, "run_")
        trained = encoding_of(self.run_).table.reading
        ours = not hasattr(self, "feature_names_in_") and (trained.headed or _names_unread(X))
        if ours and is_frame(X) and X.shape[1] == len(trained.features):
            X = X.iloc[:, columns_for(sheet_of(X, "X"), trained)].set_axis(
                range(X.shape[1]), axis=1
            )
        values = validate_data(self, _unmasked(X), reset=False, dtype=np.float64)
        answers = predict_rows(self.run_, values, self.run_.backend)
        answers.bus.warn_if_overloaded()
        return answers

    def _winners(self, X: Any) -> Ints:
        """Return each row's winning neuron, or raise `SomchipError` if a row has none."""
        winners = self._answer(X).winners
        if None in winners:
            raise SomchipError("some rows have no winner. Raise the setting 'plastic.weight'.")
        return np.array(winners, np.int64)
