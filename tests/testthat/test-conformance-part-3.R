# A quarter of the rows of helper-conformance-table.R.

test_conformance(part = 3, parts = 4)
