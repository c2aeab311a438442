"""The part of an exported script that builds fixed-point processes. It is pasted into it."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from somchip.exporters.lava.script_parts import LavaNetwork, connection, import_lava

#: The process models to run: ``Loihi2SimCfg(select_tag=TAG)``.
TAG = "fixed_pt"


def connect(inputs: Iterable[str], layers: dict[str, Any], copies: int = 1) -> LavaNetwork:
    """Return a `LavaNetwork` of new LIF and Dense processes, wired as `layers` says.

    Each layer has its size, its LIF's parameters and bias, and its Dense weights with their
    senders. Excitation and inhibition come as separate Denses, because Lava drops the lowest bit of
    weights with mixed signs. So many `copies` of the network run side by side.
    """
    import_lava()
    from lava.proc.lif.process import LIF

    made = LavaNetwork({name: [] for name in inputs}, {}, {name: {} for name in layers})
    for name, layer in layers.items():
        bias = {key: np.tile(values, copies) for key, values in layer["bias"].items()}
        made.populations[name] = LIF(shape=(copies * layer["size"],), **layer["lif"], **bias)
    for name, layer in layers.items():
        for key, each in layer["dense"].items():
            dense = connection(each["weights"], copies, weight_exp=each["weight_exp"])
            made.dense[name][key] = dense
            dense.a_out.connect(made.populations[name].a_in)
            if (sender := layer["senders"][key]) in layers:
                made.populations[sender].s_out.connect(dense.s_in)
            else:
                made.inputs[sender].append(dense.s_in)
    return made
