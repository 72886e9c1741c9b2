"""Running a lot of files: the jobs, their workers, the cluster, and enrolment."""
