"""SELECT: the unitary of one term of a leaf."""
