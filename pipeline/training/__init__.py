"""The training space as a lazy dask.array, its rows, and a build's search among them."""

from pipeline.training.array import training_space
from pipeline.training.space import TrainingSpace

__all__ = ["TrainingSpace", "training_space"]
