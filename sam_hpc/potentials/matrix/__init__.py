"""A diatomic molecule in a cell of an fcc host, held by rigid walls."""
