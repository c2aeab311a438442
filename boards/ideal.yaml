# Four chips without mismatch, as the thesis simulated its one.
format: 1
extends: chip128
name: ideal
chips: 4
mismatch:
  scale: 0
