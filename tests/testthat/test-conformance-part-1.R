# A quarter of the rows of helper-conformance-table.R.

test_conformance(part = 1, parts = 4)
