"""From a study to its stages as tasks, and from their records to one result. No files, no scheduler."""
