"""Operations that make new circuits from existing ones, or compare them.

Products use the compiler's APPLY. Most other operations open the circuit as an editable `draft`,
change it by local moves such as those of `swapping`, and reduce it again.

- `operations` has the product, sum and conditioning, and `projection` projects a diagram onto its
  shown variables.
- `restructure` moves a draft to another pseudo tree, and `sifting` searches for a better one.
- `transfer` converts between drafts and the node store of the package `apply`. On that store,
  `boolean` computes negations and minimal solutions, `building` loads literals, factors and
  diagrams, and `reordering` sifts all functions together.
- `cost_bound` writes a cost bound into a diagram.
- `mapping` converts a diagram to another semiring, with the help of `map_check` and `map_range`.
- `compare` finds an assignment at which two diagrams differ, and `fingerprint` hashes a function.
"""
