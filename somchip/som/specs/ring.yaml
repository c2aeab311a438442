# Ten neurons on a ring learn a circular value, with graded synapses.
# Potentials, currents and weights are in units of the nominal threshold.
format: 1
name: ring
board: chip128

map:
  shape: 10
  wrap: true

# The host's inputs. Each fires once a cycle, after span * (distance / reach) ^ power.
encoder:
  bank: 10
  cycle: 25 ms
  span: 4.47 ms
  power: 0.865

neuron:
  tau_m: 2.25 ms
  refractory: 10.2 ms
  reset: -1
  noise: 0

plastic:
  weight: 18.1          # efficacy at state 1
  low: 0.136            # efficacy at state 0, as a share of that
  tau: 4.16 ms
  synapses: 1           # from each input to each neuron
  state: {mean: 0.6, sd: 0.1}

# Inputs that come before a neuron's spike find it above theta_v, and gain a. Later ones find it
# reset, and lose b. The calcium windows keep neurons that have not fired from learning.
learning:
  theta_v: -0.3
  a: 0.0086
  b: 0.038
  tau_calcium: 18.8 ms
  up: [0.135, 10]
  down: [0.135, 2.76]

# (1 + surround) G(d, radius) - surround G(d, spread * radius), with d in neurons.
lateral:
  radius: 4.27
  surround: 5
  spread: 7
  excitation: {weight: 6.5, tau: 1.32 ms}
  inhibition: {weight: 34.7, tau: 4.6 ms}

training:
  steps: 4000
  cycles: 5
