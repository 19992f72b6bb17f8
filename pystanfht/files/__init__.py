"""Write files so that none of the user's is lost, and a failure leaves what was there before."""

from .folder import OutputFolder, check_finished
from .scratch import INPUTS, LAST_WRITTEN, scratch_in
from .single import CSV, HTML, NETCDF, check_destination, staged_file, write_csv

__all__ = [
    "CSV",
    "HTML",
    "INPUTS",
    "LAST_WRITTEN",
    "NETCDF",
    "OutputFolder",
    "check_destination",
    "check_finished",
    "scratch_in",
    "staged_file",
    "write_csv",
]
