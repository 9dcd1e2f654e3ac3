"""The report of a results folder: its sections, its files and its page. It knows no paper, and never simulates."""
