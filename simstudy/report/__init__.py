"""Figures, tables, verdicts and the HTML page. They read stored results and the theory, and never simulate."""
