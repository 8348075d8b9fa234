"""Users' files: text in any common encoding, and data tables.

`tables.read_table` is the entry for tables. It works in three stages:

1. A file becomes rows of `cells`: by `encodings` and `delimited` for text, and by `workbooks` for xlsx.
2. `header` finds the header and the data among those rows. A DataFrame skips this stage, through `frames`.
3. A column is converted only when it is asked for: to numbers by `decimals`, to times by `dates`, `periods` and
   `timelines`, and to values by group by `groups` and `labels`.
"""
