"""Result classes and their tables."""
