"""One attempt at a run: prepare it, launch it, supervise it and read its outputs.

Every slot imports this folder, so it avoids NumPy, `workflows` and `kernels` at import time.
"""
