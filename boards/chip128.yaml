# One chip with mismatch and graded efficacy. The default board.
format: 1
name: chip128
chips: 1

layout:
  neurons: 128
  inhibitory: 2         # synapses in each neuron's row: slots 0 and 1
  excitatory: 2         # slots 2 and 3
  plastic: 28           # slots 4 to 31
  pool: 4               # the last neurons can be wired as an inhibitory pool
  max_multiplexer: 5    # setting m leaves 128 / 2^m neurons with 2^m rows each

mapper:
  rows: 536870912          # a 2 GiB table, at an assumed 4 bytes a row
  probability_bits: 7
  event_rate: 66 MHz
  chip_event_rate: 66 MHz  # unknown; assumed to keep up with the mapper
  channels: 4              # chip k sends on channel k and listens on channel k + 4
  shift: 13                # where the channel starts in an address

plasticity:
  efficacy: graded            # graded: follows the state, no drift. binary: high or low
  one_lower_threshold: false  # true: both calcium windows must start at the same level
  default_drift: 3.5 /s       # for binary efficacy, when a network gives no drift
  tau_recovery: 200 ms        # of a depressed synapse. The chip has no bias for it; assumed

# Coefficients of variation. Assumed: no measurement of this chip is known to us.
mismatch:
  scale: 1            # multiplies all the others
  lot: 0              # another lot gives other instances under the same numbers
  weight: 0.2         # each synapse
  jump: 0.2           # a and b of each plastic synapse
  calcium_jump: 0.2
  tau_m: 0.15
  tau_calcium: 0.15
  threshold: 0.1
  tau_synapse: 0.1    # each class of each neuron
  refractory: 0.08
  adaptation: 0.2     # each neuron's strength
  tau_adaptation: 0.15
  depression: 0.2     # each excitatory synapse's depth
  tau_recovery: 0.15
  drift: 0            # each neuron's, where synapses are binary
  injection: 0        # this and the next four are on in board 'lab', which explains them
  comparator: 0
  window: 0
  chip: 0
  outliers: 0
  only: null          # name one of the sources above to switch the others off

conditions:
  noise: 0    # of the membrane, as a share of the threshold, whatever the biases are
  warming: 0  # the share by which all time constants have shrunk since calibration

dead:
  neurons: []   # [chip, neuron] pairs
  synapses: []  # [chip, neuron, slot] triples
  share: 0      # and this share of all neurons and synapses, at random

# What the biases can be set to. Assumed. Levels are in units of the nominal threshold.
ranges:
  tau_m: [0.1 ms, 1000 ms]
  refractory: [0 ms, 1000 ms]
  tau_synapse: [0.1 ms, 1000 ms]
  rise: [0.02 ms, 1000 ms]
  tau_calcium: [0.1 ms, 1000 ms]
  threshold: [0.01, 32]
  potential: [-32, 32]   # reset, floor and theta_v
  injection: [-100, 100]
  leak: [0 /s, 1000 /s]
  noise: [0, 4]
  weight: [0, 1000]
  calcium: [-1000, 1000]
  drift: [0 /s, 1000 /s]
  adaptation: [0, 100]
  tau_adaptation: [0.1 ms, 1000 ms]
