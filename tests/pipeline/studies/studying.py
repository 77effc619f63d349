"""What the tests of studies share."""

import json
from collections import Counter
from functools import partial

import pipeline

study = partial(pipeline.study, progress=False)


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
