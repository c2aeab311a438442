format: 1
name: ring
board: chip128
map: {shape: 10, wrap: true}
encoder: {bank: 10, cycle: 25 ms, span: 4.47 ms, power: 0.865}
neuron: {tau_m: 2.25 ms, refractory: 10.2 ms, reset: -1}
plastic: {weight: 18.1, low: 0.136, tau: 4.16 ms, synapses: 1, state: {mean: 0.6, sd: 0.1}}
learning: {theta_v: -0.3, a: 0.0086, b: 0.038, tau_calcium: 18.8 ms, up: [0.135, 10], down: [0.135, 2.76]}
lateral:
  radius: 4.27
  excitation: {weight: 6.5, tau: 1.32 ms}
  inhibition: {weight: 34.7, tau: 4.6 ms}
