"""Print the seconds that GPBoost takes for a probit with two random intercepts.

The argument is a CSV file with a header, of the response, one predictor and the two groups.
"""

import sys
import time

import gpboost
import numpy as np


def seconds(path: str) -> float:
    data = np.loadtxt(path, delimiter=",", skiprows=1)
    design = np.column_stack([np.ones(len(data)), data[:, 1]])
    start = time.perf_counter()
    model = gpboost.GPModel(group_data=data[:, 2:].copy(), likelihood="bernoulli_probit")
    model.fit(y=data[:, 0].copy(), X=design)
    return time.perf_counter() - start


print(sorted(seconds(sys.argv[1]) for _ in range(3))[1])
