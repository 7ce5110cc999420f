"""Circuit elements and the block encodings made of them."""
