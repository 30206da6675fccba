"""Runs jobs, here or on workers, and keeps their answers. Nothing here knows what a job does.

- `jobs` is the way in. It runs the jobs and gathers their answers.
- `background` lets other processes begin some jobs while this one is busy.
- `workers` starts local processes or connects to Dask, and `cluster` hands jobs to the Dask workers that are usable.
- `identity` tells whether a worker has the same code.
- `checkpoint` keeps finished jobs on disk, and `status` puts the progress into words.

This package is private.
"""
