# Four mismatched chips on one mapper.
format: 1
extends: chip128
name: quad
chips: 4
