# One mismatched chip whose plastic synapses are binary and drift, as in the silicon.
format: 1
extends: chip128
name: bistable
plasticity:
  efficacy: binary
  one_lower_threshold: true
