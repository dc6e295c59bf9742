"""The built-in policies, one family a file."""

FAMILIES = {
    "Adaptive": "adaptive",
    "DyClu": "dyclu",
    "GraphTS": "pooled",
    "GraphUCB": "graphucb",
    "LinTS": "lints",
    "Random": "uniform",
    "SCLUB": "sclub",
    "SemiGraphTS": "semigraphts",
    "SemiGraphTSPlus": "pooled",
    "SemiTS": "semigraphts",
}
