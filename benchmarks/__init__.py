"""Speed, memory and error-rate measurements. Each module has a `main()` that returns a section of Markdown."""

import os

# Set before NumPy loads, so that ours and each peer get one thread.
for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"):
    os.environ[_name] = "1"
