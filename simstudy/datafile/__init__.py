"""Reads columns from data files as people really save them.

The entry point is `columns.read_columns`, which takes four steps:

1. `formats` and `text_files` turn the file's bytes into a `table.TextTable`, in which every cell is text.
2. `rows` removes the rows that are not data, such as units, totals and footnotes.
3. `values` converts each requested column, with `numerals` for numbers, and `times` and `dates` for times.
4. `data_checks` warns of data that were read correctly but may still give a wrong curve.

A published table and a file of estimates are read whole, by `whole_files`, after step 1.

Whatever is skipped, dropped or assumed on the way is reported in the log.

These values can be read in two ways. Each item says what the command does, and which option settles the question.

- `03/04/2021`, and no row that shows the order: stops. To settle it: `--dates dmy`, `mdy` or `ymd`.
- `1,234`, and no other number that shows the mark: stops. It reads `1.234` as a decimal, unless the delimiter is a
  semicolon or the column also has numbers such as `950`. To settle it: `--decimal`.
- Quarters and months in one column: reads each as its first day, and warns. Stops if there are years too. To settle it:
  `--dates years`, `quarters` or `months`.
- `2021.04` or `20212`, which may be a month, a quarter or a week: takes dates if the column has a name such as `date`
  or `month`, or if its values run closely through a change of year. Otherwise takes numbers, and warns. To settle it:
  `--dates months`, `quarters`, `weeks`, `days` or `none`.
- `2001-02`, `2002-03` and so on: reads each as a period that spans two years, and says so. To settle it: `--dates
  months`.
- `02:30` or `48:00`: takes hours and minutes, and names both readings. Takes minutes and seconds under a name such as
  `mm:ss`, or where `59:59` goes on to `1:00:00`. To settle it: `--clock hours` or `minutes`.
- Clock times that may pass midnight: continues into the next day, and says so, if the rows are in order within 24
  hours, or are evenly spaced through one night. Otherwise keeps the times as written, and warns. To settle it: `--clock
  daily` or `running`.
- `210315`, `0930` or `44270`, which may be times: takes numbers, and warns if the whole column fits. To settle it:
  `--dates ymd`, `%H%M`, `excel` or `unix`.
- `-9999` or the like, far from the other values: fits it, and warns. To settle it: `--missing`.
- `<0.05` or `ND`: stops, as dropping such rows would bias the curve. To settle it: replace them, or `--missing`.
- Rows labelled `Total` in another column: leaves them out, and says so. Keeps them, and warns, if they recur, have
  their own x and are not sums. To settle it: `--by` or `--where` on that column.
- Several series, such as countries, in one long table: pools them, and says so. To settle it: `--by` or `--where`.
"""
