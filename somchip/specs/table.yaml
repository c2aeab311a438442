# A 10 by 10 sheet learns the rows of a table: somchip train table --data FILE.
# 'somchip show ring' explains the keys that are not explained here. With no board named, a table
# takes the smallest bundled one that fits.
format: 1
name: table

map:
  shape: 10x10
  wrap: false

table:
  features: 4           # training takes this from the data
  inputs: 28            # one or two features get larger banks, up to this many inputs in all
  most_inputs: 896      # all that a neuron can hold: past 89 features the banks shrink, down to 3
  scaling:
    tails: 0.016        # the share of rows at each end that is held at that end
    rank: 0.2           # 0 keeps proportions, 1 spaces rows evenly by rank
    margin: 0.114       # the share of the bank that is left free at each end
  labelling: 1          # a row labels a neuron by exp(-neurons that fired before it / labelling)
  voting: 2             # and a neuron's vote on a row's label falls off likewise

# A long reach tells the map which of two distant clusters is the nearer.
encoder:
  bank: 10
  cycle: 21 ms
  span: 8.7 ms
  power: 0.63
  reach: 0.85           # inputs tuned further off than this all fire at the end of the span

neuron:
  tau_m: 1.1 ms
  refractory: 12.3 ms
  reset: -1
  noise: 0

plastic:
  weight: 3.1           # shared out among the features
  low: 0.02
  tau: 3.56 ms
  synapses: 1
  state: {mean: 0.85, sd: 0.15}
  match_at: 2.17 ms

# With b far above a, a neuron that sees several values of a category forgets that feature.
learning:
  theta_v: -0.74
  a: 0.055
  b: 0.075
  tau_calcium: 7.6 ms
  up: [0.023, 10]
  down: [0.064, 10]

# A wide radius orders the map. A narrow one then lets each neuron settle on rows of its own.
lateral:
  radius: 9.1
  schedule: {final: 1.34, centre: 0.14, order: 1.2, stages: 6}
  surround: 4.2
  spread: 7
  weakest: 0.01         # connections below this share of the strongest are not made
  excitation: {weight: 2.44, tau: 1.7 ms}
  inhibition: {weight: 51, tau: 1.86 ms}
  levels: 1             # more would send events faster than the mapper can

# The first cycle leaves calcium in the winners, and in the second they learn.
training:
  steps: 3000
  cycles: 2
  pause: 25 ms

# Binary synapses. The banks shrink to what a 10 by 10 map can hold on four chips.
variants:
  binary:
    table: {most_inputs: 112, scaling: {margin: 0.089}}
    encoder: {span: 8.14 ms, power: 0.79, reach: 0.79}
    neuron: {tau_m: 1.28 ms, floor: -1}
    plastic:
      weight: 3.67
      low: 0.014
      tau: 2.97 ms
      state: {mean: 0.67, sd: 0, binary: true}
      match_at: 2.02 ms
    learning:
      theta_v: -0.84
      a: 0.108
      b: 0.098
      tau_calcium: 8.08 ms
      up: [0.0446, 10]
      down: [0.0446, 10]
      drift: 0.1 /s
    lateral:
      radius: 9.94
      schedule: {final: 1.49, order: 1.65}
      excitation: {weight: 1.87, tau: 1.14 ms}
      inhibition: {weight: 54, tau: 1.74 ms}
