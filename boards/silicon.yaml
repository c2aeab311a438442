# Four mismatched chips with what is known of the silicon's limits: binary synapses that drift,
# only the biases that the chip has, and a bus on which events queue.
format: 1
extends: bistable
name: silicon
chips: 4

mapper:
  queue: 4096             # source events that can wait for the mapper; assumed
  look_up: 0.8 us         # the mapper's time for each source event
  event_rate: 66 MHz
  chip_event_rate: 5 MHz  # into each chip; assumed

# What the model can do and the chip cannot.
extras:
  floor: false  # the membrane cannot fall below its reset
  rise: false   # a synapse's rise time is a fifth of its tau
  noise: false  # there is no bias for noise
  wires: false  # third neighbours get half the second's weight; wires and slots share no filter

ranges:
  drift: [0.1 /s, 1000 /s]
