"""The machinery of `series` and `regression`, which see an array as each pixel's course in time.

Start at `cube`, which lays an array out by channel and date. `factors` finds what the pixels'
courses share, and `residuals` fills what is left of each. Both are Gaussian processes: `kernels`
fits their covariance and finds the cycle, and `kalman` solves them.
"""
