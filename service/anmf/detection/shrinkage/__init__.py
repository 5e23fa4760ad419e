"""The shrinkage estimators, RTE and RSCM. Internal: use `anmf.detection`.

Both are computed as Σ = Σ_i q_i x_i x_iᴴ + λI: a *scatter* of unit snapshots x_i, with weights q_i
that sum to N, plus a *loading* λ. Σ is Ĉ up to a scale, which neither the statistic nor the design
sees. Symbols are those of docs/reference/method.md, and "the paper" is Kammoun et al. (2018), cited
there. In shapes, n is the window's length, N the dimension and M the number of steering vectors.

A window goes through these modules in turn:

    workspace          the snapshots, normalised and laid out for `linalg`
    window_rank        repeated snapshots and empty directions
    loading_grid, hat  the loadings that are tried, and f̂, by which each vector chooses one
    rscm               the whole search, from one eigendecomposition
    rte                the same from `coarse_fits`, then a `fixed_point` for each choice
    cells, fits        what is kept
    statistic          T
    decisions          thresholds and p-values, from `null_distribution`
    search             the peaks between a bank's vectors, and several in one primary

`design` is the Python object over all that; `explicit` and `prediction` answer its rarer questions
in NumPy.
"""
