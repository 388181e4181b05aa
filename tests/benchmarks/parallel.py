"""A heavy sweep in one process and in two, as a user runs it: start-up and the writing of rows are counted."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.benchmarks.timing import Row, seconds

MODEL = Path(__file__).parents[1] / "models" / "delay-time.yaml"
POINTS = 80
FLAGS = [f"--over=p=0..0.8:{POINTS}", "--minimize=cost_rate", "--vary=M=5..10:int", "--vary=s=0.3..3"]


def run() -> list[Row]:
    one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    with tempfile.TemporaryDirectory() as folder:

        def timed(jobs):
            command = [sys.executable, "-m", "sojourn", "sweep", MODEL, *FLAGS, f"--jobs={jobs}", f"-o{jobs}.csv"]
            options = {"cwd": folder, "env": os.environ | one_thread, "check": True, "capture_output": True}
            return seconds(lambda: subprocess.run(command, **options), 1)

        one, two = timed(1), timed(2)
        assert Path(folder, "1.csv").read_bytes() == Path(folder, "2.csv").read_bytes()
    detail = f"{POINTS} optimisations: {one:.1f} s and {two:.1f} s, the same file"
    return [Row("heavy sweep, speed on two cores against one", one / two, at_least=1.7, detail=detail)]
