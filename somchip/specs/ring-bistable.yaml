# The ring with binary, drifting synapses, as in the silicon.
# 'somchip show ring' explains the keys.
format: 1
name: ring-bistable
board: bistable

map:
  shape: 10
  wrap: true

encoder:
  bank: 10
  cycle: 25 ms
  span: 3.17 ms
  power: 1.07

neuron:
  tau_m: 0.778 ms
  refractory: 9.88 ms
  reset: -1
  noise: 0

plastic:
  weight: 6.2
  low: 0.246
  tau: 2.2 ms
  synapses: 2
  state: {mean: 0.807, binary: true}  # the share that starts high
  match_at: 1.2 ms

# The board has one lower calcium threshold, so both windows start at the same level.
learning:
  theta_v: -0.747
  a: 0.0163
  b: 0.0465
  tau_calcium: 18.3 ms
  up: [0.0487, 10]
  down: [0.0487, 4.92]
  drift: 0.1 /s

lateral:
  radius: 3.44
  surround: 5
  spread: 7
  excitation: {weight: 3.97, tau: 1.44 ms}
  inhibition: {weight: 28.8, tau: 5 ms}

training:
  steps: 4000
  cycles: 5
