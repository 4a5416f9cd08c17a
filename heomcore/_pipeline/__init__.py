"""From a study to named tasks, and from a task to its labelled result. No files, no scheduler."""
