"""Channel models: how a link becomes random matrices."""
