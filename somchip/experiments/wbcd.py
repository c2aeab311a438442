"""A map tells benign from malignant tumours in the Wisconsin data, given with --data."""

from somchip.experiments import categories
from somchip.experiments.categories import CHOICES, Published, TableTrials, categorise
from somchip.experiments.setup import THESIS, Setup
from somchip.hwmodel.errors import SomchipError, counted, warn
from somchip.hwmodel.progress import Progress
from somchip.report.findings import Findings
from somchip.tables.loading import read_table

SOURCE = f"{THESIS}, section 5.3.7; data from W. H. Wolberg, University of Wisconsin Hospitals"
QUICK = categories.QUICK
TAKES_DATA = True
Parameters = TableTrials

_CHOICES = CHOICES | {
    "published figures": "The thesis's text and its table 5.3 give the two kinds of radius each "
    "other's accuracy. We follow the text."
}
_ROWS, _FEATURES = 683, 9
_PUBLISHED = Published(
    shrinking=0.97,
    fixed=0.964,
    others={
        "backpropagation": 0.963,
        "Levenberg-Marquardt": 0.967,
        "SpikeProp": 0.97,
        "SWAT": 0.953,
        "FPGA network (Bako)": 0.895,
    },
)


def run(parameters: Parameters, seed: int, progress: Progress, setup: Setup) -> Findings:
    """Cross-validate on the whole rows of the user's copy of the table."""
    if setup.data is None:
        raise SomchipError(
            "'wbcd' needs its table, which does not come with somchip. Get Breast Cancer Wisconsin "
            "(Original) from the UCI repository, and add --data breast-cancer-wisconsin.data."
        )
    table = read_table(setup.data, setup.label, setup.ignore, (), labelled=True)
    rows, features = table.values.shape
    used = f"{counted(rows, 'whole row')} of {counted(features, 'feature')}"
    if (rows, features) != (_ROWS, _FEATURES):
        warn(
            f"'{setup.data}' has {used}, and the thesis's table {_ROWS} of {_FEATURES}. "
            "The published figures are for that one."
        )
    title = "Wisconsin breast cancer"
    found = categorise(title, table, _PUBLISHED, parameters, seed, progress, setup)
    return Findings(*found, _CHOICES | {"data": " ".join(table.describe())})
