"""Running a lot of files: the two jobs, their workers, the cluster and the stream."""
