"""A daily run on SLURM: python jobqueue.py DAY OUT

Needs dask-jobqueue and cryptography. DAY and OUT are on S3, or in a folder that the nodes share.
"""

import sys

from dask_jobqueue import SLURMCluster
from distributed import Client

import stressgrid


def main(day: str, out: str) -> None:
    # security=True encrypts the cluster with certificates made for this run.
    with SLURMCluster(cores=8, processes=8, memory="16GB", walltime="00:30:00", security=True) as cluster:
        cluster.scale(jobs=2)
        with Client(cluster) as client:
            print(stressgrid.run(day, out, client=client, settings={"cluster.timeout_seconds": 1800}))


if __name__ == "__main__":
    main(*sys.argv[1:])
