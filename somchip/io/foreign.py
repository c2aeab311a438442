"""Recognising binary formats that a reader cannot take, so that its error can say what they are."""

import re
import zipfile
from pathlib import Path

from somchip.hwmodel.errors import SomchipError, explaining

HDF5_MARK = b"\x89HDF\r\n\x1a\n"

_AS_EVENTS = "and save them as CSV with the columns time_ms,index, or give them to evaluate"
_AS_ARRAYS = "and save its arrays with numpy.savez(FILE, spikes=..., labels=...), or as CSV"
_PYTORCH = (
    "a PyTorch file, which somchip does not open because loading one can run code. Load it with "
    f"torch.load, {_AS_ARRAYS}. Export a model with your framework's NIR exporter"
)
#: What a file is, and how to convert it, by the pattern of its first bytes.
_FORMATS = {
    re.escape(HDF5_MARK): "an HDF5 file. 'evaluate --data' reads samples from one, and a NIR "
    "graph's name must end in .nir. For anything else, open it with h5py and save it as CSV",
    rb"\x80\x02\x8a\x0al\xfc\x9cF\xf9 j\xa8P\x19": _PYTORCH,
    rb"\x80[\x02-\x05][\x00-\x1f\x95}\](c]": "a Python pickle, which somchip does not open because "
    f"loading one can run code. Load it with pickle.load, {_AS_ARRAYS}",
    rb"(% [^\n]*\n)*% (?i:evt |format evt|data file containing|version 2|end\n|camera_integrator)"
    rb"[^\0]*[\0-\x08]": "a Prophesee recording. Read its events with the package expelliarmus, "
    f"{_AS_EVENTS}",
    rb"Event Stream[\0-\x02]": "an Event Stream (.es) file. Read its events with the package "
    f"event_stream, {_AS_EVENTS}",
    rb"#ROSBAG V": f"a ROS bag. Read its events with the package importRosbag, {_AS_EVENTS}",
    rb"MATLAB \d\.\d MAT-file": f"a MATLAB file. Load it with scipy.io.loadmat, {_AS_ARRAYS}",
    rb'...\0\0\0\0\0\{"': f"a safetensors file. Load it with safetensors.numpy, {_AS_ARRAYS}",
    rb"\x93NUMPY": "a NumPy .npy file. Save it as CSV, or with numpy.savez as samples",
    rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd": "compressed. Unpack it first",
    rb"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook. Save the table as plain "
    "CSV or as .xlsx",
    rb"PAR1": "a Parquet file. Save the table as plain CSV or as .xlsx",
    rb"%PDF": "a PDF file. Save the table as plain CSV or as .xlsx",
}


def refuse_foreign(path: Path) -> None:
    """Refuse a file of a known binary format, saying what it is and how to convert it."""
    with explaining("read", path), path.open("rb") as stream:
        start = stream.read(4096)
    found = (what for mark, what in _FORMATS.items() if re.match(mark, start, re.DOTALL))
    what = _PYTORCH if start.startswith(b"PK") and _holds_pickle(path) else next(found, None)
    if what:
        raise SomchipError(f"'{path}' is {what}.")


def _holds_pickle(path: Path) -> bool:
    """Return whether a ZIP file has the member that ``torch.save`` writes."""
    try:
        with zipfile.ZipFile(path) as archive:
            return any(name.endswith("/data.pkl") for name in archive.namelist())
    except (OSError, zipfile.BadZipFile):
        return False
