"""What the tests of studies share."""

import json
from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np
import xarray

import pipeline

study = partial(pipeline.study, progress=False)

FIXTURES = Path(__file__).parents[2] / "fixtures"
GRID = {"a": [1.0, 2.0, np.nan], "word": ["é", "two"]}


def opened(store):
    return xarray.open_zarr(store, chunks=None).load()


def logging(log):
    def evaluate(a, word):
        log.note(str(a), word)
        return {"y": a * len(word), "spectrum": a * np.array([1j, 2]), "nothing": []}

    return evaluate


class Log:
    """A file in which workers note what they did."""

    def __init__(self, path):
        self.path = path
        path.touch()

    def note(self, *entry):
        with self.path.open("a") as stream:
            stream.write(json.dumps(entry) + "\n")

    def take(self):
        """Return the count of each entry since the last call."""
        lines = self.path.read_text().splitlines()
        self.path.write_text("")
        return Counter(tuple(json.loads(line)) for line in lines)
