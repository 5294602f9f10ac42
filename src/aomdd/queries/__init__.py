"""The queries of diagrams and solvers, and the passes over a finished circuit that answer them.

`shared` has the public methods that `Diagram` and `Solver` have in common. They go to a `backend`,
of which `auxiliary` has the one for circuits with auxiliary variables. `policy` has the rules of
these queries, over primitives that `conditioned_circuit` implements for a circuit. `views` reads a
circuit in other arithmetics, and `passes` evaluates it by `kernels` or `levelwise`. The particular
queries are in `totals`, `ranking`, `counting`, `sampling`, `configuration`, `labelling` and
`decisions`, and `results` has the types that they return.
"""
