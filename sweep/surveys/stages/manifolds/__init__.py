"""The stages that follow manifolds, and find connections between them."""
