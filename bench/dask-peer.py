"""Times Dask on loopback, with the 8 slots and the rounds that bench/rates.ts gives Haggle. Prints JSON."""
import json
import statistics
import subprocess
import sys
import time

import distributed


def run_true(index):
    return subprocess.run(["/bin/true"]).returncode


def do_nothing(index):
    return 0


def median_seconds(client, work, size, rounds):
    seconds = []
    for _ in range(1 + rounds):
        began = time.perf_counter()
        if any(client.gather(client.map(work, range(size), pure=False))):
            sys.exit("a task failed")
        seconds.append(time.perf_counter() - began)
    return statistics.median(seconds[1:])


if __name__ == "__main__":
    launches, noops, singles = map(int, sys.argv[1:])
    cluster = distributed.LocalCluster(host="127.0.0.1", dashboard_address=None, n_workers=2, threads_per_worker=4)
    with cluster, distributed.Client(cluster) as client:
        figures = {
            "launchRate": launches / median_seconds(client, run_true, launches, 3),
            "noopRate": noops / median_seconds(client, do_nothing, noops, 3),
            "singleMs": 1000 * median_seconds(client, do_nothing, 1, singles),
        }
    json.dump(figures, sys.stdout)
