# The ring with its input layer and their oscillator on the same chip.
# 'somchip show ring' explains the other keys.
format: 1
name: ring-onchip
board: chip128

map:
  shape: 10
  wrap: true

# The host sends each input neuron a steady train. One inhibitory neuron hears them all and holds
# them back for most of a cycle; the one with the strongest current then escapes first.
# These neurons share the map's biases, and its lateral time constants.
encoder:
  bank: 10
  cycle: 25 ms
  power: 0.8
  oscillator:
    strongest: 4      # the current of the best-tuned input
    weakest: 2
    rate: 2 kHz       # the train that carries the strongest current
    excitation: 2.6   # from each input to the inhibitory neuron
    inhibition: 400   # and back

neuron:
  tau_m: 3 ms
  refractory: 9 ms
  reset: -1
  noise: 0

plastic:
  weight: 8.07
  low: 0.137
  tau: 3.9 ms
  synapses: 2
  state: {mean: 0.568, sd: 0.1}

learning:
  theta_v: -0.309
  a: 0.00919
  b: 0.026
  tau_calcium: 18.6 ms
  up: [0.0677, 10]
  down: [0.0968, 3.92]

lateral:
  radius: 4.33
  surround: 5
  spread: 7
  excitation: {weight: 8, tau: 1.2 ms}
  inhibition: {weight: 34.3, tau: 4.5 ms}

training:
  steps: 4000
  cycles: 5
