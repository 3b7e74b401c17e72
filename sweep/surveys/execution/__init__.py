"""Running a survey: the graph of its tasks, their progress, and the assembly of the catalog."""
