"""What is known of a feeder's loads before a round is measured: how it is fitted, and its file."""

from gridveil._model.file import load_model, save_model
from gridveil._model.fit import fit_model
from gridveil._model.model import Model

__all__ = ["Model", "fit_model", "load_model", "save_model"]
