"""An element's paths and their matrices."""
