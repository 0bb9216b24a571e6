"""Potentials in normal modes. A model is one module with `Settings` and `Model`, named in job/registry.py."""
