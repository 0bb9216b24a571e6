"""Tools for compiled code: SIMD values, array views, cached kernels and BLAS calls. No physics."""
