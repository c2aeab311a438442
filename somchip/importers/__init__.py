"""Importers, which bring networks from other tools to the chip."""
