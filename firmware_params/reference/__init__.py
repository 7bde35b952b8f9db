"""The integer reference: Python that defines, bit for bit, what the C decoder returns."""
