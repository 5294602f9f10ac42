"""APPLY on a shared table of nodes (Mateescu and Dechter 2007, Algorithm 1 and section 5).

All functions of a `Manager` live in one `NodeStore`. A unique table keeps each meta-node once, and
a computed table keeps the results of subproblems, so an operation costs only what it visits (Brace,
Rudell and Bryant 1990). Weights are ids in a `ValueTable`, so one kernel serves every semiring.

- `store` is the interface: it owns the arrays, runs the kernel, and grows the arrays on demand.
- `memory` describes those arrays, and how edges and nodes are encoded in them.
- `machine` is the kernel. It runs the recursive operations on a stack of tasks, which `tasks`
  defines together with the computed table.
- The rules of the operations: `binary` has the product, the sum and the Boolean connectives,
  `unary` has substitution and elimination, and `minimal` has the minimal solutions.
- `nodes` makes reduced, normalised nodes, and `weights` memoises the operations on values.
- `collection` finds the live nodes, and copies them.
- `roots` knows which functions the user still holds, and decides when to collect the others.
"""
