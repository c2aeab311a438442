# The torus with open edges, for two values that do not wrap.
format: 1
extends: torus
name: sheet

map: {wrap: false}
encoder: {span: 8.44 ms, power: 0.82, reach: 0.65}
neuron: {tau_m: 4.76 ms}
plastic: {weight: 4.49, tau: 2.35 ms, state: {mean: 0.55}, match_at: 3.11 ms}
learning: {b: 0.43, up: [0.172, 10], down: [0.65, 10]}

# A wide radius unfolds the map but pulls it in from its edges, so it ends narrow.
lateral:
  radius: 7.14
  schedule: {final: 2.31, learning: 0.183, centre: 0.49, order: 1.7}
  excitation: {weight: 2.84, tau: 1.89 ms}
  inhibition: {weight: 9.82, tau: 4.6 ms}

# Binary synapses take the torus's settings for them, with a sharper code and a narrower end.
variants:
  binary:
    encoder: {span: 4.76 ms, power: 0.684, reach: 0.5}
    neuron: {tau_m: 2.86 ms}
    plastic: {weight: 0.865, tau: 3.14 ms, state: {mean: 0.916}, match_at: 2.2 ms}
    learning: {b: 0.272, up: [0.0691, 10], down: [0.0691, 10]}
    lateral:
      radius: 5.3
      schedule: {final: 3, learning: 0.401, centre: 0.696, order: 8}
      excitation: {weight: 3.02, tau: 2.1 ms}
      inhibition: {weight: 8.39, tau: 6.53 ms}
