"""Reading a survey: its file, its sweeps, and the plan of what it will cost."""
