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
    rank: 0.3           # 0 keeps proportions, 1 spaces rows evenly by rank
    margin: 0.155       # the share of the bank that is left free at each end
  labelling: 1          # a row labels a neuron by exp(-neurons that fired before it / labelling)
  voting: 2             # and a neuron's vote on a row's label falls off likewise

encoder:
  bank: 10
  cycle: 25 ms
  span: 8.2 ms
  power: 0.42
  reach: 0.44           # inputs tuned further off than this all fire at the end of the span

neuron:
  tau_m: 1.63 ms
  refractory: 11 ms
  reset: -1
  noise: 0

plastic:
  weight: 3.9           # shared out among the features
  low: 0.013
  tau: 3.28 ms
  synapses: 1
  state: {mean: 0.85, sd: 0.1}
  match_at: 3 ms

learning:
  theta_v: -0.52
  a: 0.09
  b: 0.27
  tau_calcium: 11.8 ms
  up: [0.06, 10]
  down: [0.134, 10]

# A wide radius orders the map. A narrow one then lets each neuron settle on rows of its own.
# Excitation is slow: neighbours fire late, so keep more strong synapses, and stay able to win.
# Much more of it outlasts the refractory time, and the whole map then fires without end.
lateral:
  radius: 9.4
  schedule: {final: 1.3, centre: 0.15, order: 1.3, stages: 8}
  surround: 5
  spread: 7
  excitation: {weight: 1.3, tau: 2.5 ms}
  inhibition: {weight: 80, tau: 2.76 ms}

# The first cycle leaves calcium in the winners, and in the second they learn.
training:
  steps: 3000
  cycles: 2
  pause: 25 ms

# Binary synapses. One for each input leaves room for eleven features on four chips.
variants:
  binary:
    table: {scaling: {rank: 0.15, margin: 0.16}, labelling: 1, voting: 2}
    encoder: {span: 8.14 ms, power: 0.565, reach: 0.368}
    neuron: {tau_m: 1.16 ms, refractory: 13.4 ms, floor: -1}
    plastic:
      weight: 4.39
      low: 0.0445
      tau: 5.68 ms
      synapses: 1
      state: {mean: 0.911, sd: 0, binary: true}
      match_at: 4.02 ms
    learning:
      theta_v: -0.578
      a: 0.156
      b: 0.143
      tau_calcium: 12.5 ms
      up: [0.0867, 10]
      down: [0.0867, 10]
      drift: 0.1 /s
    lateral:
      radius: 9.08
      schedule: {final: 1.59, learning: 1, centre: 0.158, order: 1.3, stages: 4}
      excitation: {weight: 1.89, tau: 2.11 ms}
      inhibition: {weight: 87.5, tau: 3.33 ms}
      levels: 1
