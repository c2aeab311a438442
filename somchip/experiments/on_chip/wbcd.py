"""A map tells benign from malignant tumours in the Wisconsin data, given with --data."""

from dataclasses import replace

from somchip.experiments.on_chip import categories
from somchip.experiments.on_chip.categories import Accuracies, TableTrials, categorise
from somchip.experiments.setup import THESIS, ExperimentSetup
from somchip.hwmodel.errors import SomchipError, counted, warn
from somchip.hwmodel.progress import Progress
from somchip.io.tables.loading import read_table
from somchip.report.claims import Findings, mean_of

SOURCE = f"{THESIS}, section 5.3.7; data from W. H. Wolberg, University of Wisconsin Hospitals"
QUICK = categories.QUICK
TAKES_DATA = True
Parameters = TableTrials

_CHOICES = {
    "published figures": "The thesis's text and its table 5.3 give the two kinds of radius each "
    "other's accuracy. We follow the text."
}
_ROWS, _FEATURES = 683, 9
_PUBLISHED = Accuracies(
    shrinking=mean_of(8, 0.97, 0.001),
    fixed=mean_of(8, 0.964, 0.004),
    others={
        "backpropagation": 0.963,
        "Levenberg-Marquardt": 0.967,
        "SpikeProp": 0.97,
        "SWAT": 0.953,
        "FPGA network (Bako)": 0.895,
    },
)


def run(parameters: Parameters, seed: int, progress: Progress, setup: ExperimentSetup) -> Findings:
    """Cross-validate on the complete rows of the user's copy of the table, and return
    the findings.
    """
    if setup.data is None:
        raise SomchipError(
            "'wbcd' needs its table, which does not come with somchip. Get Breast Cancer Wisconsin "
            "(Original) from the UCI repository, and add --data breast-cancer-wisconsin.data."
        )
    table = read_table(
        setup.data, setup.label, setup.ignore, (), labelled=True, dialect=setup.dialect
    )
    rows, features = table.values.shape
    used = f"{counted(rows, 'whole row')} of {counted(features, 'feature')}"
    same = (rows, features) == (_ROWS, _FEATURES)
    if not same:
        warn(
            f"'{setup.data}' has {used}, and the thesis's table {_ROWS} of {_FEATURES}. "
            "The published figures are for that one."
        )
    title = "Wisconsin breast cancer"
    shrinking, fixed = (
        each.only_if(same, "it is of another table")
        for each in (_PUBLISHED.shrinking, _PUBLISHED.fixed)
    )
    published = Accuracies(shrinking, fixed, _PUBLISHED.others)
    found = categorise(title, table, published, parameters, seed, progress, setup)
    return replace(found, choices={**found.choices, **_CHOICES, "data": " ".join(table.describe())})
