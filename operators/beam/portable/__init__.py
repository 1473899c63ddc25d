"""The pipeline for runners whose workers are other processes: splittable sources, and the submission of jobs."""
