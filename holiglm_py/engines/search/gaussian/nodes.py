"""The integer fields of a node, as both trees store them.

Both trees branch on one variable at a time: first with it in, on the next level of the stack,
then with it out, in place.
"""

#: The smallest and largest size still of interest below the node.
SMALLEST, LARGEST = 0, 1
#: Whether it has branched, and on which column or group. What is left of it has that one out.
BRANCHED, VARIABLE = 2, 3
#: The numbers of forced and free columns, in the downward tree.
N_FORCED, N_FREE = 4, 5
N_FIELDS = 6

#: A kernel whose budget is spent stops at the next node that has branched, for only those carry
#: bounds. This far beyond its budget, about 10 ms, it stops anywhere.
OVERDRAFT = 10_000_000
