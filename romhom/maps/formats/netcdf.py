"""Classic NetCDF. NetCDF-4 is HDF5."""

import io
from functools import partial
from typing import Any

import scipy

from romhom.maps.formats.containers import Container, Member
from romhom.maps.formats.scan import Scan

MARKS = (b"CDF\x01", b"CDF\x02")


def read_netcdf(data: bytes, dataset: str | None) -> Scan:
    """Return one variable, with its coordinates and attributes."""

    class File(scipy.io.netcdf_file):  # type: ignore[misc]
        """SciPy makes a member of each attribute, so one called mode or data would break it."""

        def _read_att_array(self) -> dict[str, Any]:
            return {f"@{key}": value for key, value in super()._read_att_array().items()}

    # A stream in memory hands over no more than it has, whatever size a header asks for.
    with File(io.BytesIO(data)) as file:
        members = [
            Member(
                name,
                variable.data.shape,
                variable.data.dtype,
                variable.data.copy,
                partial(_attributes, variable),
                partial(tuple, variable.dimensions),
            )
            for name, variable in file.variables.items()
        ]
        return Container(members, len(data), lambda group: _attributes(file)).scan(dataset)


def _attributes(item: Any) -> dict[str, Any]:
    return {key.removeprefix("@"): value for key, value in item._attributes.items()}
