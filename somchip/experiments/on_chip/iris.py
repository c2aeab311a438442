"""A map tells three species of iris apart."""

from somchip.experiments.on_chip import categories
from somchip.experiments.on_chip.categories import Accuracies, TableTrials, categorise
from somchip.experiments.setup import THESIS, ExperimentSetup
from somchip.hwmodel.progress import Progress
from somchip.io.tables.loading import load_table
from somchip.report.claims import Findings, mean_of

SOURCE = f"{THESIS}, section 5.3.6; data from R. A. Fisher, 1936"
QUICK = categories.QUICK
Parameters = TableTrials

#: The thesis's table 5.2.
_PUBLISHED = Accuracies(
    shrinking=mean_of(9, 0.909, 0.017),
    fixed=mean_of(9, 0.878, 0.013),
    others={
        "k-means": 0.886,
        "SOM": 0.8533,
        "backpropagation": 0.955,
        "Levenberg-Marquardt": 0.957,
        "TEST": 0.917,
        "spiking RBF (Bohte)": 0.926,
        "SpikeProp": 0.961,
        "SWAT": 0.953,
        "spiking RBF (Gueorguieva)": 0.89,
        "FPGA network (Bako)": 0.834,
    },
)


def run(parameters: Parameters, seed: int, progress: Progress, setup: ExperimentSetup) -> Findings:
    """Cross-validate on scikit-learn's copy of the Iris table, and return the findings."""
    return categorise("Iris", load_table("iris"), _PUBLISHED, parameters, seed, progress, setup)
