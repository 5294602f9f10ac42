"""Variable orderings, which decide the pseudo tree and so the cost of exact inference.

An order lists the vertices of the primal graph root first, so it is the reverse of an elimination
order. An ordering gives a quick order at once, and may offer slower attempts at a better one.

- `base` has the `Ordering` interface and the `Graph`, and measures the cost of an order.
- `greedy` has the min-fill, weighted min-fill and min-degree heuristics.
- `local_search` improves an order by randomised greedy elimination.
- `goatd` takes orders from the tree decompositions of the goatd package.
- `formulas` makes an order follow the structure of wide formulas.
- `auto` is the default ordering, which combines those four.
- `anytime` runs an ordering's attempts within a given effort, and keeps the best order.
"""
