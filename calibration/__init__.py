"""Measuring an instance as a lab would: by setting biases, and sending and reading spikes."""
