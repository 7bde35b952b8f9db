"""Now `trainer.chronic.predict`."""

from trainer.chronic.predict import in_input_order, load_for, model_inputs, predict
