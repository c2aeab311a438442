# The ring with open ends, for a value that does not wrap.
format: 1
extends: ring
name: line

map: {wrap: false}
encoder: {reach: 0.8, span: 6.54 ms, power: 1.41}
plastic: {weight: 6.6, tau: 2.74 ms}
learning: {a: 0.0113, b: 0.0187}

# A wide radius orders the map but pulls it in from its ends, so it ends narrower.
lateral:
  radius: 5
  schedule: {final: 3.5}
  excitation: {weight: 4.82}
  inhibition: {weight: 73.3}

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
      schedule: {final: 2.18, centre: 0.684, order: 2, stages: 10}
      excitation: {weight: 2.82, tau: 2.5 ms}
      inhibition: {weight: 41.7, tau: 6.75 ms}
      levels: 4
