"""Simulated tables of subjects."""

import numpy as np
import pandas as pd


def paf_cohort(n=30, seed=0, slope=-60):
    """Pain falls with PAF and with its shift."""
    rng = np.random.default_rng(seed)
    paf, shift = rng.normal(10, 0.2, n), rng.normal(0, 0.06, n)
    columns = {
        "id": [f"Person{number}" for number in range(n)],
        "paf": paf,
        "during": paf + shift,
        "again": paf + rng.normal(0, 0.08, n),
        "pain": 50 + slope * (paf - 10 + shift) + rng.normal(0, 5, n),
        "temp": rng.normal(40, 2, n),
        "sex": rng.choice(["F", "M"], n),
        "simulated": 1,
    }
    return pd.DataFrame(columns).round(4)


def noise_cohort(n=65, n_features=10_000, effect=0.0, seed=0):
    """Noise, but for `effect` SDs in the first 20 features of the sensitive."""
    rng = np.random.default_rng(seed)
    sensitive, x = np.arange(n) % 2, rng.normal(size=(n, n_features))
    x[:, :20] += effect * sensitive[:, None]
    return x, sensitive, [f"aec_alpha_A_{number}" for number in range(n_features)]


def write(path, frame):
    frame.to_csv(path, index=False)
    return path
