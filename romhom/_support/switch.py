"""Where earlier releases defined `use_kernels`."""

from romhom._support.compiling.switch import use_kernels

__all__ = ["use_kernels"]
