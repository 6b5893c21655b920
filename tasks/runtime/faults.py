"""Tell a fault that may pass, and is worth another try, from one that will not."""

import errno

_LASTING = {errno.ENOSPC, errno.EDQUOT, errno.EROFS, errno.EFBIG}
# By name, since the libraries behind a remote store or database are optional.
_PASSING_CLASSES = {"ConnectionError", "HTTPClientError", "ClientConnectionError", "TransportError"}


class RunError(RuntimeError):
    """A server, cluster or store failed the run. The message says which, and what to do."""


def may_pass(error: BaseException) -> bool:
    if isinstance(error, PermissionError | FileNotFoundError | NotADirectoryError):
        return False
    if isinstance(error, OSError):
        return error.errno not in _LASTING
    return any(kind.__name__ in _PASSING_CLASSES for kind in type(error).__mro__)
