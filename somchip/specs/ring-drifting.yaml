# The ring with binary synapses that drift at Brader's rate. A state must cross its threshold within
# a step or two, so the jumps are large, and many synapses for each input average out their chance.
# 'somchip show ring' explains the keys.
format: 1
name: ring-drifting
board: silicon

map: {shape: 10, wrap: true}
encoder: {span: 2.01 ms, power: 1}
neuron: {tau_m: 0.253 ms, refractory: 16.7 ms, reset: -1, floor: -1}
plastic:
  weight: 0.891
  low: 0.0522
  tau: 4.2 ms
  synapses: 11
  state: {mean: 0.933, sd: 0, binary: true}
  match_at: 0.89 ms
learning:
  theta_v: -0.693
  a: 0.128
  b: 0.189
  tau_calcium: 19.6 ms
  up: [0.157, 10]
  down: [0.157, 10]
  drift: 3.5 /s
lateral:
  radius: 2.96
  excitation: {weight: 10.8, tau: 1.67 ms}
  inhibition: {weight: 98.8, tau: 5.9 ms}
  levels: 4
training: {steps: 4000, cycles: 5}
