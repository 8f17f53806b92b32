"""A disk that fills, without root: the system lets no file of this process pass a given size."""

import resource
from contextlib import contextmanager


@contextmanager
def limited(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def sweep(folder, write, error):
    """Raise the limit from nothing until `write` succeeds; each failure must change nothing.

    The limits include one byte short of each file that is there, which only its closing meets.
    """
    before = contents(folder)
    limits = {0, *(4**power for power in range(4, 13))}
    limits |= {len(data) - 1 for data in before.values() if data}
    for failures, size in enumerate(sorted(limits)):
        try:
            with limited(size):
                write()
        except error as raised:
            message = str(raised)
        else:
            assert failures and not list(folder.rglob(".geoinv*"))
            return
        assert f"file-size limit in '{folder}" in message and ".geoinv" not in message, message
        assert contents(folder) == before, size
    raise AssertionError("It never succeeded.")
