"""What the benchmarks share."""

import os
import subprocess
import sys
import time

GIB = 2**30


def seconds(*calls, repeats=3):
    """The best time of each call. They take turns, so that a busy machine slows them alike."""
    best = [float("inf")] * len(calls)
    for _ in range(repeats):
        for i, call in enumerate(calls):
            start = time.perf_counter()
            call()
            best[i] = min(best[i], time.perf_counter() - start)
    return best


def nldiff(*arguments, cap=None):
    """The seconds and the peak GiB of a command, which may write to `cap` bytes. Linux only."""
    import resource

    def limit():
        if cap:
            resource.setrlimit(resource.RLIMIT_DATA, (cap, cap))

    command = [sys.executable, "-m", "napari_nldiff.cli", *map(str, arguments), "--overwrite"]
    start = time.perf_counter()
    process = subprocess.Popen(command, preexec_fn=limit, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit("nldiff failed")
    return time.perf_counter() - start, usage.ru_maxrss * 1024 / GIB


def table(header, rows):
    """Print Markdown, a row as soon as it is known."""
    print(f"\n| {' | '.join(header)} |\n{'|---' * len(header)}|")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
