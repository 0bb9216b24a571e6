"""Speed, scaling and accuracy studies. Run them from the checkout as `python -m benchmarks.NAME`."""

from sam_hpc.farm.threads import limit_libraries_before_import

limit_libraries_before_import()
