"""The integer fields of a node, as both trees store them.

Both trees branch on one column at a time: first with the column in, on the next level of the
stack, then without it, in place. So a node's level is its number of columns forced in.
"""

# The smallest and largest size still of interest below the node.
SMALLEST, LARGEST = 0, 1
# Whether it has branched, so that what is left of it is the child without that column.
BRANCHED = 2
# Downward: the number of free columns, the last of which it branches on. Upward: that column.
N_FREE = COLUMN = 3
N_FIELDS = 4
