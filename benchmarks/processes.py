"""Run a command on chosen cores, and record its time and peak memory. Needs Linux."""

import json
import os
import signal
import subprocess
import sys
import time
from typing import Any

_ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS"], "1")


def launch(words: list[str], cores: int, **environment: str) -> tuple[dict[str, Any], str]:
    allowed = sorted(os.sched_getaffinity(0))[:cores]
    began = time.perf_counter()
    with subprocess.Popen(
        [sys.executable, "-m", *words],
        stdout=subprocess.PIPE,
        text=True,
        env=os.environ | _ONE_THREAD | environment,
        preexec_fn=lambda: os.sched_setaffinity(0, allowed),
    ) as process:
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    code = os.waitstatus_to_exitcode(status)
    return {
        "status": {0: "ok", -signal.SIGALRM: "over"}.get(code, "failed"),
        "wall": time.perf_counter() - began,
        "peak": usage.ru_maxrss / 1024,
    }, output


def measure(name: str, *arguments: object, cores: int = 1) -> dict[str, Any]:
    figures, output = launch(["benchmarks.measures", name, json.dumps(arguments)], cores)
    if figures["status"] == "ok":
        figures |= json.loads(output.splitlines()[-1])
    print(name, *arguments, json.dumps(figures)[:300], file=sys.stderr, flush=True)
    return figures
