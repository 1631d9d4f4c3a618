"""Running a study: its plan, its tasks, where they run, and the folder that keeps them."""
