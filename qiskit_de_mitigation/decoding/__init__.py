"""Decode the shots of a code's memory experiment.

It needs stim and PyMatching, which the extra ``qec`` installs.
"""

from ._decode import decode_memory
from ._result import MemoryResult

__all__ = ["MemoryResult", "decode_memory"]
