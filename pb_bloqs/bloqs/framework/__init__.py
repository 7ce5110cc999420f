"""What every bloq here is built on: circuits on named wires, and their costs."""
