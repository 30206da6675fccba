"""What is analysed: the design space, the random variables, the design rules and the limit states.

A group of components passes through these steps:

1. `definition` holds the group as the study has resolved it, with its `variables` and its `space`.
2. `namespace` gives every name in a formula its meaning, and `formulas` holds the resulting graphs of nodes. They use
`distributions`, `fractiles`, `defined_functions`, `callables`, `policy` and `time`.
3. `events` lists the functions that the methods solve, with the help of `regimes` and, for load histories, of
`lifetimes` and `calendar`.
4. `programs` puts the design rules in and compiles it all: a `function` for each event, and an `evaluator` for the
deterministic values. `sizes` finds the one number through which the factors act.
5. `population` cuts the components into batches (`batch`), which `threads` shares among the cores. `membership` says
which member of a factor with `per` each component has.
6. `sized` is a batch at given factors, ready for a reliability method.

A *leaf* is an input of a graph. The start of its name says what it is: "x:" a random variable, "factor:" a factor,
"own:" each component's own member of a factor, "design:" a design value, "constant:" a constant, and "column:" a column
of the space.

This package is private.
"""
