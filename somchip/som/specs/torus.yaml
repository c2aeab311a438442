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
  span: 4 ms
  power: 0.8

neuron:
  tau_m: 7.2 ms
  refractory: 5 ms
  reset: -1
  noise: 0

plastic:
  weight: 6.9
  low: 0.09
  tau: 4.26 ms
  synapses: 1
  state: {mean: 0.87, sd: 0.1}

learning:
  theta_v: -0.8
  a: 0.0037
  b: 0.038
  tau_calcium: 17.5 ms
  up: [0.079, 10]
  down: [0.33, 10]

# The radius falls to 'final' about the share 'centre' of training. The host rewrites the mapper
# table for each of the stages.
lateral:
  radius: 5
  schedule: {final: 4, centre: 0.5, stages: 4}
  surround: 5
  spread: 7
  excitation: {weight: 6, tau: 1 ms}
  inhibition: {weight: 11.8, tau: 4.5 ms}

training:
  steps: 4000
  cycles: 5
  inputs:
    values: null      # per dimension; null means the encoder's tuning centres
    lower_half: 0.5   # the chance of a value below 0.5
    without: null     # a box to leave out, such as [[0.5, 1], [0.5, 1]]
  change: null        # other inputs later, such as {at: 0.5, inputs: {lower_half: 0.2}}
