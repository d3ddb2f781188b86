"""The installer's and registrar's tool, `gridveil-install`. It has no public Python API."""
