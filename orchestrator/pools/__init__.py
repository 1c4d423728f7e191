"""Where runs are made: in this process, on Dask workers, in batch jobs or an allocation."""
