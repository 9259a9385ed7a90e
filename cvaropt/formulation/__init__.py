"""What is asked of a portfolio, and the parts that a term of your own is made from.

What stays from release to release: these names; the constructors of `Linear`, `Kinked`,
`Quadratic`, `Root`, `Tail`, `Row`, `Box` and `Count`; each form's `value`; and a `Market`'s
`assets`, `risky`, `vector` and `members`. Other members serve the solvers, and may change.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
