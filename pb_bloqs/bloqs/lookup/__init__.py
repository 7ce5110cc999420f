"""Reading classical tables into qubits, and erasing them again."""
