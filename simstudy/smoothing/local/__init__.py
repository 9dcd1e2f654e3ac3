"""The kernel estimators of the paper, with their bandwidth selectors and intervals. Start reading at base.py."""
