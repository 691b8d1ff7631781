"""Carries out a request that a Python function has saved, and ends when its caller does."""

import gc
import os
import signal
import sys
from pathlib import Path

if __name__ == "__main__":
    gc.set_threshold(200_000)  # or the collector takes a fifth of the time of imports
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # idle threads spin when NumPy is loaded

    from branchtune._commands.carry_out import carry_out
    from branchtune._commands.requests import CALLER, Request
    from branchtune._common.errors import exit_status
    from branchtune._common.processes import end_with

    end_with(int(os.environ[CALLER]), by=signal.SIGTERM)
    request = Request.model_validate_json(Path(sys.argv[1]).read_bytes())
    sys.exit(exit_status(lambda: carry_out(request)))
