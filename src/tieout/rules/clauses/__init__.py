"""From a rule's tree to the linear clauses that the solver gets."""
