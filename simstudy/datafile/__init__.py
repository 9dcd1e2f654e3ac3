"""Reads columns from data files as people really save them.

The entry point is `columns.read_columns`, which takes four steps:

1. `formats` and `text_files` turn the file's bytes into a `table.TextTable`, in which every cell is text.
2. `rows` removes the rows that are not data, such as units, totals and footnotes.
3. `values` converts each requested column, with `numerals` for numbers, and `times` and `dates` for times.
4. `data_checks` warns of data that were read correctly but may still give a wrong curve.

Whatever is skipped, dropped or assumed on the way is reported in the log.
"""
