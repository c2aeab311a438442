"""The device: board, biases, mismatch, arithmetic, addresses and the deployment."""
