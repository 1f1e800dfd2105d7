"""Data files, as people save them, to records."""

from gateway.identification.datafiles.options import ReadOptions
from gateway.identification.datafiles.recording import Recording, read_recording

__all__ = ["ReadOptions", "Recording", "read_recording"]
