"""Reading and validating configs. Imports nothing else of ours."""
