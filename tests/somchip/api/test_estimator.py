import pickle

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.datasets import load_iris
from sklearn.decomposition import PCA
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline

from somchip import SpikingSOM

IRIS = load_iris(as_frame=True)
DATA, SPECIES = IRIS.data, IRIS.target_names[IRIS.target]
SMALL = SpikingSOM("4x4", steps=200, calibrate=False)


def test_it_works_in_a_pipeline_and_in_cross_validation():
    assert cross_val_score(make_pipeline(PCA(1), SMALL), DATA, SPECIES, cv=2).mean() > 0.8


def test_a_search_finds_that_training_helps():
    search = GridSearchCV(SMALL, {"steps": [0, 300]}, cv=2).fit(DATA, SPECIES)
    assert search.best_params_ == {"steps": 300}


def test_it_takes_data_frames_and_survives_pickling():
    fitted = clone(SMALL).set_output(transform="pandas").fit(DATA, SPECIES)
    assert list(fitted.feature_names_in_) == list(DATA.columns)
    shares = fitted.predict_proba(DATA)
    assert np.allclose(shares.sum(axis=1), 1)
    again = pickle.loads(pickle.dumps(fitted))
    assert list(again.predict(DATA)) == list(fitted.classes_[shares.argmax(axis=1)])
    places = fitted.transform(DATA)
    assert tuple(4 * places.map_row + places.map_column) == fitted.run_.winners
    with pytest.raises(ValueError, match="feature names should match"):
        fitted.predict(DATA[DATA.columns[::-1]])


def test_without_labels_it_predicts_neurons_and_forgets_earlier_labels():
    som = clone(SMALL)
    with pytest.raises(NotFittedError):
        som.predict(DATA)
    with pytest.raises(ValueError, match="NaN"):
        som.fit(DATA.where(DATA > 1))
    constant = DATA.assign(same=1.0)
    som.fit(DATA, SPECIES).fit(constant)
    assert tuple(som.predict(constant)) == som.run_.winners
    assert not hasattr(som, "predict_proba")


@pytest.mark.parametrize("names", [[400, 500, 600, 700], [0, 1, 2, 3], ["a", 2, "c", 4]])
def test_columns_with_numbers_for_names_are_matched_by_name(names):
    frame = DATA[::5].set_axis(names, axis=1)
    som = clone(SMALL).set_params(steps=0).fit(frame)
    assert tuple(som.predict(frame[names[::-1]])) == som.run_.winners
    with pytest.raises(ValueError, match="NaN"):
        som.predict(np.ma.masked_greater(frame.to_numpy(), 7))
