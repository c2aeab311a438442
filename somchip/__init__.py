"""Spiking self-organising maps on an emulated analogue neuromorphic chip.

The names in `__all__` are the public interface; the modules behind them are not. They are
imported on first use, so that ``somchip --help`` loads nothing heavy.
"""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

__version__ = "0.1.0"

# In a checkout, hwmodel/ and the others stand beside this package rather than inside it.
_ROOT = Path(__file__).parent.parent
if (_ROOT / "hwmodel" / "circuits.py").is_file():
    __path__.append(str(_ROOT))

_HOMES = {
    "api.calibrating": ("calibrate",),
    "api.classifying": ("classify",),
    "api.compiling": ("compile",),
    "api.estimator": ("SpikingSOM",),
    "api.exporting": ("Export", "export", "to_lava"),
    "api.predicting": ("predict",),
    "api.hierarchies": ("train_hierarchy",),
    "api.running": ("Outcome", "run"),
    "api.showing": ("show",),
    "api.studying": ("study",),
    "api.tables": ("load_table",),
    "api.training": ("train",),
    "api.tuning": ("tune",),
    "backends.interface": ("Backend", "Recording"),
    "backends.registry": ("open_backend",),
    "formats.aedat": ("load_aedat", "save_aedat"),
    "experiments.driver": ("reproduce",),
    "experiments.reproduction": ("Reproduction",),
    "formats.catalog": ("load_board", "load_network", "load_spec"),
    "formats.deployment_file": ("load_deployment", "save_deployment"),
    "formats.profile_file": ("load_profile", "save_profile"),
    "formats.run_folder": ("load_run",),
    "formats.study_folder": ("load_study",),
    "hierarchy.run": ("HierarchyRun",),
    "hwmodel.board": ("Board",),
    "hwmodel.deployment": ("Deployment",),
    "hwmodel.errors": ("SomchipError", "SomchipWarning"),
    "hwmodel.events": ("Events",),
    "hwmodel.profile": ("Profile",),
    "hwmodel.units": ("Rate", "Time"),
    "mapping.compiler": ("Compilation",),
    "mapping.network": ("Network", "Population", "Projection"),
    "som.classification": ("Classification",),
    "som.prediction": ("Prediction",),
    "som.run": ("Run",),
    "som.spec": ("Spec",),
    "studies.study": ("Study",),
    "studies.tuning": ("Tuning",),
    "tables.table": ("Table",),
}
__all__ = [
    "Backend",
    "Board",
    "Classification",
    "Compilation",
    "Deployment",
    "Events",
    "Export",
    "HierarchyRun",
    "Network",
    "Outcome",
    "Population",
    "Prediction",
    "Profile",
    "Projection",
    "Rate",
    "Recording",
    "Reproduction",
    "Run",
    "SomchipError",
    "SomchipWarning",
    "Spec",
    "SpikingSOM",
    "Study",
    "Table",
    "Time",
    "Tuning",
    "calibrate",
    "classify",
    "compile",
    "export",
    "load_aedat",
    "load_board",
    "load_deployment",
    "load_network",
    "load_profile",
    "load_run",
    "load_spec",
    "load_study",
    "load_table",
    "open_backend",
    "predict",
    "reproduce",
    "run",
    "save_aedat",
    "save_deployment",
    "save_profile",
    "show",
    "study",
    "to_lava",
    "train",
    "train_hierarchy",
    "tune",
]

if TYPE_CHECKING:
    from somchip.api.calibrating import calibrate
    from somchip.api.classifying import classify
    from somchip.api.compiling import compile
    from somchip.api.estimator import SpikingSOM
    from somchip.api.exporting import Export, export, to_lava
    from somchip.api.hierarchies import train_hierarchy
    from somchip.api.predicting import predict
    from somchip.api.running import Outcome, run
    from somchip.api.showing import show
    from somchip.api.studying import study
    from somchip.api.tables import load_table
    from somchip.api.training import train
    from somchip.api.tuning import tune
    from somchip.backends.interface import Backend, Recording
    from somchip.backends.registry import open_backend
    from somchip.experiments.driver import reproduce
    from somchip.experiments.reproduction import Reproduction
    from somchip.formats.aedat import load_aedat, save_aedat
    from somchip.formats.catalog import load_board, load_network, load_spec
    from somchip.formats.deployment_file import load_deployment, save_deployment
    from somchip.formats.profile_file import load_profile, save_profile
    from somchip.formats.run_folder import load_run
    from somchip.formats.study_folder import load_study
    from somchip.hierarchy.run import HierarchyRun
    from somchip.hwmodel.board import Board
    from somchip.hwmodel.deployment import Deployment
    from somchip.hwmodel.errors import SomchipError, SomchipWarning
    from somchip.hwmodel.events import Events
    from somchip.hwmodel.profile import Profile
    from somchip.hwmodel.units import Rate, Time
    from somchip.mapping.compiler import Compilation
    from somchip.mapping.network import Network, Population, Projection
    from somchip.som.classification import Classification
    from somchip.som.prediction import Prediction
    from somchip.som.run import Run
    from somchip.som.spec import Spec
    from somchip.studies.study import Study
    from somchip.studies.tuning import Tuning
    from somchip.tables.table import Table
else:

    def __getattr__(name: str) -> object:
        for home, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"somchip.{home}"), name)
        raise AttributeError(f"module 'somchip' has no attribute '{name}'")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
