"""What SCIP prints."""

import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO


@contextmanager
def captured_output() -> Iterator[IO[bytes]]:
    """Collects what SCIP prints. Its errors go straight to the process's own streams."""
    sys.stdout.flush()
    sys.stderr.flush()
    saved = {stream: os.dup(stream) for stream in (1, 2)}
    with tempfile.TemporaryFile() as output:
        try:
            for stream in saved:
                os.dup2(output.fileno(), stream)
            yield output
        finally:
            for stream, copy in saved.items():
                os.dup2(copy, stream)
                os.close(copy)
