"""Hands out numbered work and adds what returns. It knows no physics."""
