"""The integrands of the time integrals. A method is one module with `METHOD`, named in job/registry.py."""
