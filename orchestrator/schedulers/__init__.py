"""All that is known of batch schedulers, one file each. `registry.py` lists them.

Every slot imports this folder, and every task of `srun` a part of it, so this file stays empty.
"""
