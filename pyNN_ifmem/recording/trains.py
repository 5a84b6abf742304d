"""Makes many of Neo's spike trains at once.

Neo takes about 20 microseconds to construct or slice one, most of it to copy attributes that are
then replaced. So a plain array is given a model train's class and attributes, which takes three.
tests/core/test_trials.py compares the result with what Neo's constructor gives.
"""

from functools import cache
from typing import Any

import neo
import numpy as np
import quantities as pq
from neo.core.dataobject import ArrayDict
from neo.core.spiketrainlist import SpikeTrainList

from .._util.arrays import Floats


class Blank(np.ndarray):
    """An array that can have attributes, and whose views run no Python code."""


@cache
def model_attributes() -> dict[str, Any]:
    """Return the attributes that Neo gives a train in ms."""
    return vars(neo.SpikeTrain([], t_stop=0.0, units=pq.ms))


def in_ms(time: Any) -> pq.Quantity:
    """Turn an array into a quantity in ms."""
    time.__class__ = pq.Quantity
    time.__dict__.update(vars(model_attributes()["t_start"]))
    return time


def spike_trains(
    times: Floats, spans: list[tuple[int, int]], annotations: list[dict[str, Any]], *,
    t_start: float, t_stop: float,
) -> list[neo.SpikeTrain]:  # fmt: skip
    """Return a train for each span of the times, in ms, with its annotations."""
    model, joined = model_attributes(), times.view(Blank)
    limits = np.full((len(spans), 2), (t_start, t_stop)).view(Blank)
    trains = []
    for k, (first, end) in enumerate(spans):
        train = joined[first:end]
        train.__class__ = neo.SpikeTrain
        own = train.__dict__
        own.update(model)
        own["t_start"], own["t_stop"] = in_ms(limits[k, 0, ...]), in_ms(limits[k, 1, ...])
        own["annotations"], own["array_annotations"] = annotations[k], ArrayDict(end - first)
        trains.append(train)
    return trains


def set_trains(segment: neo.Segment, trains: list[neo.SpikeTrain]) -> None:
    """Give a segment its spike trains.

    Neo's own setter compares each train with all others, which takes seconds for thousands.
    """
    for train in trains:
        train.segment = segment
    segment._spiketrains = SpikeTrainList(items=trains, parent=segment)
