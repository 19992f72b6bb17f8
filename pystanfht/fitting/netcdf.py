"""Groups of arrays in a NetCDF file, under checksums that HDF5 verifies as it reads."""

import io
import re
import struct
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5netcdf
import h5py
import xarray as xr
from xarray.backends import H5NetCDFStore

# A zlib stream ends in a checksum, and level 0 spends no time on packing. HDF5's other one,
# Fletcher-32, would pass a chunk that had been wiped with zeros.
CHECKED = {"compression": "gzip", "compression_opts": 0}
# From this version on, the file's indexes have checksums too.
HDF5_FORMAT = ("v110", "v110")
# A scalar can have none, so it is stored along this dimension.
SCALAR = "scalar"
# A heap's signature and size, and each of its entries' number and size.
HEAP, ENTRY = re.compile(rb"GCOL\x01\0\0\0(.{8})", re.DOTALL), struct.Struct("<H6xQ")


def write(path: Path, groups: Mapping[str, xr.Dataset]) -> None:
    # HDF5 can crash the process when a disk fills, so Python does the writing.
    with io.BytesIO() as image:
        with h5netcdf.File(image, "w", libver=HDF5_FORMAT, track_order=True) as file:
            for name, group in groups.items():
                stored = group.drop_encoding()
                scalars = {key: array for key, array in group.items() if not array.ndim}
                stored.update({key: array.expand_dims(SCALAR) for key, array in scalars.items()})
                encoding = {key: _encoding(variable) for key, variable in stored.variables.items()}
                stored.dump_to_store(H5NetCDFStore(file, name, "w"), encoding=encoding)
        path.write_bytes(image.getvalue())


def read(path: Path) -> tuple[dict[Any, Any], dict[str, xr.Dataset]]:
    """The file's attributes, and its groups."""
    _check_heaps(path.read_bytes())
    with h5py.File(path) as file:  # h5netcdf would print a traceback if these were damaged
        attributes = dict(file.attrs)
    with xr.open_datatree(path, engine="h5netcdf") as tree:
        groups = {
            name: node.to_dataset().load().drop_encoding() for name, node in tree.children.items()
        }
        squeezed = {
            name: group.isel({SCALAR: 0}, missing_dims="ignore") for name, group in groups.items()
        }
        return attributes, squeezed


def _check_heaps(raw: bytes) -> None:
    """The heaps that name each array's axes have no checksum, and zeros there make HDF5 hang."""
    for heap in HEAP.finditer(raw):
        place, end = heap.end(), heap.start() + int.from_bytes(heap[1], "little")
        while place + ENTRY.size <= end:
            number, size = ENTRY.unpack_from(raw, place)
            if not (number or size):
                raise ValueError("An entry of a heap has been wiped.")
            # Entry 0 is the free space, whose size counts its own header.
            padding = -size % 8
            place += (ENTRY.size + size + padding) if number else size


def _encoding(variable: xr.Variable) -> dict[str, Any]:
    """Text goes in as characters, as strings of any length would lie outside the checksums."""
    if not variable.size:
        return {}
    return CHECKED | ({"dtype": "S1"} if isinstance(variable.values.flat[0], str) else {})
