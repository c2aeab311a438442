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
  scaling:
    tails: 0.015        # the share of rows at each end that is held at that end
    rank: 0.4           # 0 keeps proportions, 1 spaces rows evenly by rank
    margin: 0.164       # the share of the bank that is left free at each end
  labelling: 1          # a row labels a neuron by exp(-neurons that fired before it / labelling)
  voting: 2             # and a neuron's vote on a row's label falls off likewise

encoder:
  bank: 10
  cycle: 25 ms
  span: 8.89 ms
  power: 0.418
  reach: 0.438          # inputs tuned further off than this all fire at the end of the span

neuron:
  tau_m: 1.63 ms
  refractory: 11 ms
  reset: -1
  noise: 0

plastic:
  weight: 3.92          # shared out among the features
  low: 0.013
  tau: 3.28 ms
  synapses: 1
  state: {mean: 0.754, sd: 0.1}

learning:
  theta_v: -0.48
  a: 0.0823
  b: 0.294
  tau_calcium: 11.8 ms
  up: [0.0532, 10]
  down: [0.134, 10]

# A wide radius orders the map. A narrow one then lets each neuron settle on rows of its own.
lateral:
  radius: 8
  schedule: {final: 1.16, centre: 0.25, order: 2, stages: 6}
  surround: 5
  spread: 7
  excitation: {weight: 10, tau: 0.663 ms}
  inhibition: {weight: 94.2, tau: 2.76 ms}

# The first cycle leaves calcium in the winners, and in the second they learn.
training:
  steps: 2400
  cycles: 2
  pause: 25 ms
