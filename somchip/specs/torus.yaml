# A 10 by 10 map on a torus learns two circular values.
# 'somchip show ring' explains the keys.
format: 1
name: torus
board: chip128

map:
  shape: 10x10
  wrap: true

encoder:
  bank: 10
  cycle: 25 ms
  span: 5.76 ms
  power: 0.83

neuron:
  tau_m: 5.56 ms
  refractory: 5 ms
  reset: -1
  noise: 0

plastic:
  weight: 5.32
  low: 0
  tau: 2.1 ms
  synapses: 1
  state: {mean: 0.7, sd: 0.1}
  match_at: 2.06 ms

learning:
  theta_v: -0.89
  a: 0.022
  b: 0.57
  tau_calcium: 20.9 ms
  up: [0.156, 10]
  down: [0.316, 10]

# Large jumps shake a twisted map loose, and small ones let an ordered one settle. About the share
# 'centre' of training, the host lowers the radius to 'final', and a and b to the share 'learning'.
lateral:
  radius: 5.03
  schedule: {final: 4.58, learning: 0.168, centre: 0.66, order: 8, stages: 8}
  surround: 5
  spread: 7
  weakest: 0.01     # connections below this share of the strongest are not made
  excitation: {weight: 3.28, tau: 1.27 ms}
  inhibition: {weight: 7.26, tau: 4.44 ms}
  levels: 2         # finer weights would take more events than the mapper can pass

training:
  steps: 4000
  cycles: 5
  inputs:
    values: null      # per dimension; null means the encoder's tuning centres
    lower_half: 0.5   # the chance of a value below 0.5
    without: null     # a box to leave out, such as [[0.5, 1], [0.5, 1]]
  change: null        # other inputs later, such as {at: 0.5, inputs: {lower_half: 0.2}}

# Binary synapses. Several for each input stand in for a graded one, and a lateral connection is
# one event.
variants:
  binary:
    encoder: {span: 4.89 ms, power: 0.654}
    neuron: {tau_m: 2.81 ms, refractory: 5.61 ms, floor: -1}
    plastic:
      weight: 0.838
      low: 0.0522
      tau: 2.86 ms
      synapses: 4
      state: {mean: 0.916, sd: 0, binary: true}
      match_at: 2.2 ms
    learning:
      theta_v: -0.85
      a: 0.022
      b: 0.247
      tau_calcium: 12.9 ms
      up: [0.0754, 10]
      down: [0.0754, 10]
      drift: 0.1 /s
    lateral:
      radius: 4.79
      schedule: {final: 5.87, learning: 0.401, centre: 0.696, order: 8, stages: 4}
      excitation: {weight: 2.89, tau: 2.1 ms}
      inhibition: {weight: 7.36, tau: 6.53 ms}
      levels: 1
