"""The bundled board files."""
