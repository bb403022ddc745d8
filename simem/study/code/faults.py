"""Tell a machine's fault from a method's failure. Only the second is a result."""

import traceback


def is_fault(error: BaseException) -> bool:
    """Memory, files, the network and what is installed are the machine's."""
    if isinstance(error, TimeoutError) and error.errno is None:  # a solver's own limit
        return False
    if isinstance(error, MemoryError | OSError | ImportError):
        return True
    frames = traceback.walk_tb(error.__traceback__)
    return any(frame.f_globals.get("__name__") == "numba.core.caching" for frame, _ in frames)
