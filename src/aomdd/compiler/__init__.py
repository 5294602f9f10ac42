"""The compiler, which turns a factor graph into a circuit (Mateescu and Dechter 2007).

It first traces the AND/OR search graph top down, and then reduces that trace bottom up. In this
package, "the paper" is the work cited above.

- Planning: `plan` encodes and simplifies the model, and chooses the pseudo tree.
- The two methods: `search` compiles by AND/OR search, and `apply` by variable elimination with
  APPLY. `portfolio` chooses the order and the way of tracing. A product of circuits skips their
  `unused_levels`.
- Tracing by subproblems: `chains` and `operands` put the factors into a `pool` of nodes. `trace`
  expands one level at a time, with the kernels in `expand` and `propagate`.
- Tracing by contexts: `context_tables` makes a node for every assignment to each context.
- Reducing: `reduce` has `normalise` move the constants up, and applies the `rules` to each `level`.
  `loss` measures the error of a lossy rule, and `assemble` packs the result into a circuit.
"""
