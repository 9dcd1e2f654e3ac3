"""Running a study, a sweep or one figure of a paper from start to end."""
