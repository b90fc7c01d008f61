"""Functions of singular values over unfoldings and tubes, and shrinkage rules."""
