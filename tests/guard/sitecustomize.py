"""With this folder first on PYTHONPATH, every Python process installs the guard as it starts."""

import sys
from importlib.machinery import PathFinder
from importlib.util import module_from_spec

import loopback

loopback.install()

# Python loads only the first module of this name, and a test or the system may have another.
others = [folder for folder in sys.path if folder != loopback.FOLDER]
if hidden := PathFinder.find_spec("sitecustomize", others):
    sys.modules["sitecustomize"] = module_from_spec(hidden)
    hidden.loader.exec_module(sys.modules["sitecustomize"])
