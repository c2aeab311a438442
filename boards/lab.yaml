# The board 'silicon' as a lab would meet it: no circuit is exact, and none is quiet.
# The sizes are assumed. They follow published measurements of two other analogue chips.
format: 1
extends: silicon
name: lab

mismatch:
  injection: 0.2    # each neuron's injection and leak, and so its rest above the reset
  comparator: 0.02  # offsets on theta_v, as a share of the way from reset to threshold, and theta_state
  window: 0.2       # each neuron's calcium thresholds, and each synapse's low efficacy
  drift: 0.2
  chip: 0.16        # from chip to chip: each shared time constant, weight and refractory time
  outliers: 0.01    # the share of neurons whose membrane is 2.7 times too slow

conditions:
  noise: 0.02  # of the membrane, as a share of the threshold. No bias turns it off
  warming: 0   # the share by which all time constants have shrunk since calibration
