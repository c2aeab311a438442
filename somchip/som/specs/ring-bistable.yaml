# The ring with binary, drifting synapses, as in the silicon.
format: 1
name: ring-bistable
board: bistable
map: {shape: 10, wrap: true}
encoder: {bank: 10, cycle: 25 ms, span: 4.1 ms, power: 1.33}
neuron: {tau_m: 0.93 ms, refractory: 10.1 ms, reset: -1}
plastic: {weight: 7.35, low: 0.153, tau: 1.88 ms, synapses: 2, state: {mean: 0.69, binary: true}}
learning: {theta_v: -0.74, a: 0.012, b: 0.025, tau_calcium: 15.1 ms, up: [0.07, 10], down: [0.07, 5.1], drift: 0.1 /s}
lateral:
  radius: 3.55
  excitation: {weight: 5.25, tau: 1.9 ms}
  inhibition: {weight: 27.9, tau: 7.5 ms}
