"""Colors batches and commits them exactly once: the journal, resuming and publishing."""
