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
  span: 4.36 ms
  power: 0.701

neuron:
  tau_m: 1.61 ms
  refractory: 11.3 ms
  reset: -1
  noise: 0

plastic:
  weight: 8.07          # efficacy at state 1
  low: 0.137            # efficacy at state 0, as a share of that
  tau: 3.9 ms
  synapses: 2           # from each input to each neuron; calibration pairs strong with weak
  state: {mean: 0.568, sd: 0.1}
  match_at: 2 ms        # calibration makes the neurons equal this long after an input spike

# Inputs that come before a neuron's spike find it above theta_v, and gain a. Later ones find it
# reset, and lose b. The calcium windows keep neurons that have not fired from learning.
learning:
  theta_v: -0.309
  a: 0.00919
  b: 0.026
  tau_calcium: 18.6 ms
  up: [0.0677, 10]
  down: [0.0968, 3.92]

# (1 + surround) G(d, radius) - surround G(d, spread * radius), with d in neurons.
lateral:
  radius: 4.33
  surround: 5
  spread: 7
  excitation: {weight: 5.88, tau: 1.48 ms}
  inhibition: {weight: 34.3, tau: 4.67 ms}

training:
  steps: 4000
  cycles: 5

# On a board with binary synapses, such as 'silicon', these keys take the place of those above.
# The chip has one lower calcium threshold, and its membrane cannot fall below the reset.
variants:
  binary:
    encoder: {span: 3.17 ms, power: 1.07}
    neuron: {tau_m: 0.778 ms, refractory: 9.88 ms, floor: -1}
    plastic:
      weight: 6.2
      low: 0.246
      tau: 2.2 ms
      synapses: 2
      state: {mean: 0.807, sd: 0, binary: true}
      match_at: 1.2 ms
    learning:
      theta_v: -0.747
      a: 0.0163
      b: 0.0465
      tau_calcium: 18.3 ms
      up: [0.0487, 10]
      down: [0.0487, 10]
      drift: 0.1 /s
    lateral:
      radius: 3.44
      excitation: {weight: 3.97, tau: 1.44 ms}
      inhibition: {weight: 28.8, tau: 5 ms}
      levels: 4
