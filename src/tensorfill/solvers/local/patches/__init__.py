"""The machinery of `patch`: a Gaussian mixture of small blocks, learnt from the damaged array.

A patch is a small block of entries. Like patches form a group, and each group has a Gaussian that
predicts a patch's gaps from its observed entries. Start at `learner`, which alternates between
fitting the groups and refilling the gaps. `grid` says where patches lie, `classifier` gives each to
a group, and `gaussian` fits and applies a group's model. `shapes`, `motion`, `alignment` and
`principal` adapt the patch to the data. The inner loops are in `kernels/`.
"""
