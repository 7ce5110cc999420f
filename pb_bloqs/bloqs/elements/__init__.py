"""The circuit elements that block encodings are composed of."""
