"""The closed loop: a virtual patient made to fit a bundle, a stimulator, and a judge of the decisions."""
