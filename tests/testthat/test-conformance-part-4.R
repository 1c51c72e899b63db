# A quarter of the rows of helper-conformance-table.R.

test_conformance(part = 4, parts = 4)
