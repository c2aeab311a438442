# The ring with open ends, for a value that does not wrap.
format: 1
extends: ring
name: line

map: {wrap: false}
encoder: {span: 3.96 ms, power: 1.42, reach: 0.46}
neuron: {tau_m: 1.52 ms}
plastic: {weight: 7.31, low: 0.155, tau: 1.91 ms, match_at: 1.45 ms}
learning:
  theta_v: -0.172
  a: 0.0268
  b: 0.0211
  tau_calcium: 24.4 ms
  up: [0.0857, 10]
  down: [0.355, 3.92]

# A wide radius unfolds the map but pulls it in from its ends, so it ends narrow.
lateral:
  radius: 6.85
  schedule: {final: 2.18, learning: 0.48, centre: 0.73, order: 2.7, stages: 6}
  weakest: 0.01
  excitation: {weight: 3.9, tau: 0.92 ms}
  # The slow stage comes first. The current is the same, and a volley cannot saturate the stage.
  inhibition: {weight: 40.6, rise: 4.89 ms, tau: 0.98 ms}

# Binary synapses.
variants:
  binary:
    encoder: {span: 4.06 ms, power: 1, reach: 0.63}
    neuron: {tau_m: 0.345 ms, refractory: 9.76 ms, floor: -1}
    plastic:
      weight: 4.86
      low: 0.118
      tau: 2.22 ms
      synapses: 2
      state: {mean: 0.839, sd: 0, binary: true}
      match_at: 0.857 ms
    learning:
      theta_v: -0.777
      a: 0.0318
      b: 0.0475
      tau_calcium: 13.6 ms
      up: [0.0581, 10]
      down: [0.0581, 10]
      drift: 0.1 /s
    lateral:
      radius: 5.82
      schedule: {final: 2.18, learning: 1, centre: 0.684, order: 2, stages: 10}
      excitation: {weight: 2.82, tau: 2.5 ms}
      inhibition: {weight: 41.7, rise: null, tau: 6.75 ms}
      levels: 4
