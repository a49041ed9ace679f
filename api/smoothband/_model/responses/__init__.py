"""The kinds of response. `smoothband._model.model` says what a kind must provide."""
