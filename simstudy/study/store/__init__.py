"""A results folder: its record, its lock and its tables.

A folder of format 3 has these files:

- `study.json`, the record: the format's number, the configs of the runs, the rows that they asked for, the current and
  earlier fingerprints, and the versions of the libraries.
- `data/*.record.json`: a copy of the record, from which a lost `study.json` is rebuilt. Each shard may leave its own
  copy, and they are read as one.
- `data/*.parquet`, with `generate`: one method's outputs in one cell, for some replicates.
- `data/*.tally`, `*.summary`, for curves: one estimator's running sums in one cell, or a summary of them that is a
  twentieth of the size.
- `data/*.paired`, for curves: an estimator's errors on the replicates where it and its baseline both succeeded.
- `data/tables.json`: a hash of all that the tables were made from, and a checksum of each table.

A data file's name starts with its fingerprint, and since release 1.3.0 ends with a CRC-32 of the whole file.
Its header gives its method, cell, replicates and libraries, and is JSON:
in the metadata of a Parquet file, and on the first line of a file of sums, where little-endian doubles follow.
Every file has a checksum, and a damaged one is computed again.

A data file never changes. A run removes one only after it has written a file that includes it. So many processes can
write to one folder at once, and you can join two folders of one study by copying one over the other. A replicate that
is in two files counts once.
"""
