"""The stages that give tori, and maps on them."""
